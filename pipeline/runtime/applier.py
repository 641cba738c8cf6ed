"""Applies batches to one network, and holds what they lead to until the next commit."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pipeline.arrays import Json
from pipeline.engine.engine import Engine, Outcome
from pipeline.engine.state import State
from pipeline.network.inventory import Inventory
from pipeline.records.batch import Batch
from pipeline.records.names import printable
from pipeline.runtime.ledger import Raised

if TYPE_CHECKING:  # a plain replay does not load it
    from pipeline.history.recorder import Recorder, Update

log = logging.getLogger(__name__)

_MOST_LETTER_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Frozen:
    """The state, and what the input has led to since it was last frozen."""

    seq: int
    state: State
    changed: bool
    idle: float  # seconds from the last usable record to the last poll
    alerts: list[Raised]
    letters: list[bytes]
    history: "Update | None"


class Applier:
    """It knows no event loop. Its methods may take long, and must be called one at a time."""

    def __init__(
        self, engine: Engine, seq: int, idle: float = 0.0, recorder: "Recorder | None" = None
    ) -> None:
        self.engine, self.seq, self._recorder = engine, seq, recorder
        self.on_alerts: Callable[[list[Json]], None] = lambda alerts: None  # before any commit
        self.applied, self.idle = 0, idle
        self._alerts: list[Raised] = []
        self._letters: list[bytes] = []
        self._letter_bytes, self._changed = 0, True
        self.listening_since = time.monotonic()  # no silence is counted from before this
        self._last_input = self.listening_since - idle

    @property
    def has_alerts(self) -> bool:
        return bool(self._alerts)

    @property
    def is_flooded(self) -> bool:
        """Whether a commit must come before more records do, to bound the memory."""
        has_much_history = self._recorder is not None and self._recorder.is_flooded
        return self._letter_bytes > _MOST_LETTER_BYTES or has_much_history

    def apply(self, batch: Batch, is_reread: Callable[[Json], bool]) -> Outcome:
        """`is_reread` marks the alerts that belong to the past."""
        outcome, self._changed = self.engine.apply(batch), True
        self._raise(outcome.alerts, is_reread)
        refused = sum(len(samples) for samples, _ in outcome.refused)
        if applied := int(np.count_nonzero(~batch.is_announcement)) - refused:
            self.applied += applied
            self._last_input = time.monotonic()  # unusable records must not hide a silence
        return outcome

    def note_idle(self, polled: float) -> None:
        self.idle = max(polled - self._last_input, 0.0)
        silent = min(self.idle, max(polled - self.listening_since, 0.0))
        self._raise(self.engine.note_idle(silent, time.time()))

    def set_inventory(self, inventory: Inventory) -> None:
        self._changed = True
        self._raise(self.engine.set_inventory(inventory))

    def post(self, letter: bytes, cause: str) -> None:
        if not self._letters:
            self._first_cause = cause
        self._letters.append(letter)
        self._letter_bytes += len(letter)

    def freeze(self) -> Frozen:
        if self._letters:
            name, cause = self.engine.name, printable(self._first_cause)
            log.warning("%s: %d dead letters; the first: %s", name, len(self._letters), cause)
        self.seq += 1
        state = self.engine.freeze()
        history = self._recorder.freeze(self.engine.now) if self._recorder else None
        frozen = Frozen(
            self.seq, state, self._changed, self.idle, self._alerts, self._letters, history
        )
        self._changed, self._alerts, self._letters, self._letter_bytes = False, [], [], 0
        return frozen

    def _raise(self, alerts: list[Json], is_reread: Callable[[Json], bool] | None = None) -> None:
        if alerts:
            self._changed = True
            self._alerts += [Raised(each, bool(is_reread and is_reread(each))) for each in alerts]
            self.on_alerts(alerts)
