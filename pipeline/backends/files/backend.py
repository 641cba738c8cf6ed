"""Logs as a backend. It keeps nothing, and its offset is the logs' own time."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from threading import Event

from pipeline.arrays import Json
from pipeline.backends.files.feeder import LogFeeder, Outputs
from pipeline.backends.files.reading import Read, Reading
from pipeline.runtime.applier import Applier
from pipeline.runtime.backend import Commit, Saved
from pipeline.runtime.ledger import AlertLedger

_CAUGHT_UP_SECONDS = 2.0
_DRAIN_SECONDS = 2.0  # after Ctrl-C, for what has been written and not yet read


class FileBackend:
    """`ended` is set at the end of the input, or soon after `stop`.

    What followed logs already hold is the past. Of that, only the open incidents are news.
    """

    keeps_state = keeps_history = needs_commit = False

    def __init__(
        self,
        reading: Reading,
        outputs: Outputs,
        stop: Event,
        is_served: bool,
        on_poll: Callable[[], None] = lambda: None,
    ) -> None:
        self._reading, self._outputs, self._stop = reading, outputs, stop
        self._is_served, self._on_poll = is_served, on_poll
        self._give_up = math.inf
        self.ended = asyncio.Event()
        self.is_in_the_past = reading.is_followed

    @property
    def wants_commits(self) -> bool:
        return self._applier.applied > 0 and (self._reading.logs.live or self._is_served)

    async def restore(self) -> Saved:
        past = {"0": math.ceil(self._reading.began)} if self._reading.is_followed else {}
        return Saved(ledger=AlertLedger(reread_until=past))

    def feeder(self, applier: Applier, ledger: AlertLedger) -> LogFeeder:
        self._applier = applier
        self.fed = LogFeeder(applier, self._reading, self._outputs)
        return self.fed

    async def poll(self, seconds: float) -> Sequence[Read]:
        inbox, is_stopping = self._reading.inbox, self._stop.is_set()
        reads = await asyncio.to_thread(inbox.take, 2 * seconds if is_stopping else seconds)
        self._on_poll()
        if is_stopping:
            self._give_up = min(self._give_up, time.monotonic() + _DRAIN_SECONDS)
        is_drained = is_stopping and self._reading.logs.live and not reads
        if inbox.ended or is_drained or time.monotonic() > self._give_up:
            self.ended.set()
        return reads

    def bookmark(self) -> Json:
        now = self._applier.engine.now
        is_caught_up = self._applier.idle > _CAUGHT_UP_SECONDS
        return {"offsets": {"0": math.inf if is_caught_up else 0 if math.isnan(now) else now}}

    def stamped(self, snapshot: Json, bookmark: Json, now: float) -> Json:
        return snapshot | {"links": list(snapshot["links"])}

    async def commit(self, commit: Commit) -> None:
        self.is_in_the_past = bool(commit.head["reread_until"])

    def lag(self) -> int:
        return 0
