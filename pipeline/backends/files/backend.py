"""Feeds a replay what has been read, and keeps the wall clock's time while the input is live."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from threading import Event
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.arrays import Json
from pipeline.inbox import Inbox
from pipeline.records.batch import Batch, RouteBook
from producers.readers.logs import Logs

if TYPE_CHECKING:
    from pipeline.cli.inventory_file import InventoryFile
    from pipeline.cli.outlets import Outlets
    from pipeline.cli.replayer import Replayer

_POLL_SECONDS = 0.2
_PUBLISH_SECONDS = 1.0
_CAUGHT_UP_SECONDS = 2.0
_DRAIN_SECONDS = 2.0  # after Ctrl-C, for what has been written and not yet read


class Read(NamedTuple):
    batch: Batch
    skipped: int  # the running total of results that the readers passed over
    share_read: float


@contextmanager
def interruptible() -> Iterator[Event]:
    """Ctrl-C or SIGTERM sets the event. A second one has its usual effect."""
    stop = Event()
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def interrupt(*_: object) -> None:
        restore()
        stop.set()

    for number in before:
        signal.signal(number, interrupt)
    try:
        yield stop
    finally:
        restore()


class ReplayLoop:
    """`refresh` gets the latest snapshot about once a second, while the input is live."""

    def __init__(
        self,
        logs: Logs,
        replayer: "Replayer",
        outlets: "Outlets | None",
        refresh: Callable[[Json], None],
        inventory: "InventoryFile | None",
    ) -> None:
        from pipeline.inspection.inspector import Inspector  # slow, so reading starts first

        self._logs, self._replayer, self._inspector = logs, replayer, Inspector(logs.tally.place)
        self._outlets, self._refresh = outlets, refresh
        self._inventory_file, self._inventory = inventory, inventory and inventory.current()
        self._book = RouteBook()
        self._last_input: float | None = None
        self._due = 0.0

    @property
    def idle(self) -> float:
        """How long a live input has been quiet."""
        return time.monotonic() - self._last_input if self._logs.live and self._last_input else 0.0

    def run(self, inbox: Inbox[Read], stop: Event, advance: Callable[[], None]) -> None:
        while not inbox.ended and not stop.is_set():
            self._step(inbox.take(_POLL_SECONDS))
            advance()
        give_up = time.monotonic() + _DRAIN_SECONDS
        while not inbox.ended and time.monotonic() < give_up:
            if reads := inbox.take(_POLL_SECONDS):
                self._apply(reads)
            elif self._logs.live:
                break

    def _step(self, reads: list[Read]) -> None:
        if self._inventory_file and self._inventory_file.current() is not self._inventory:
            self._inventory = self._inventory_file.current()
            self._replayer.set_inventory(self._inventory)
        if reads:
            self._apply(reads)
        now = time.monotonic()
        if idle := self.idle:
            self._replayer.note_idle(idle, time.time())
        if self._outlets:
            self._outlets.polled(sum(len(read.batch) for read in reads))
        if self._last_input and now >= self._due and (self._logs.live or self._outlets):
            snapshot = self._replayer.take(idle)
            if self._outlets:
                self._outlets.publish(snapshot, caught_up=idle > _CAUGHT_UP_SECONDS)
            if self._logs.live:
                self._refresh(snapshot)
            # Snapshots of a huge network get at most a fifth of the time.
            self._due = now + max(_PUBLISH_SECONDS, 5 * (time.monotonic() - now))

    def _apply(self, reads: list[Read]) -> None:
        if self._logs.live:
            joined = self._joined([read.batch for read in reads])
            joined.ts[np.isnan(joined.ts)] = time.time()
            reads = [reads[-1]._replace(batch=joined)]
        applied = self._replayer.applied
        for read in reads:
            self._inspector.inspect(read.batch)
            self._replayer.feed(*read)
        if self._replayer.applied > applied:  # unusable records must not hide a silence
            self._last_input = time.monotonic()

    def _joined(self, batches: list[Batch]) -> Batch:
        """Live readers give a batch for each line, which would be slow to apply."""
        self._book.trim()
        runs = groupby(batches, lambda batch: id(batch.routes))
        return Batch.join([self._book.recode(Batch.join(list(run))) for _, run in runs])
