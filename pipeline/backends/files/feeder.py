"""Drives the engine from a log, taking snapshots by the log's own time."""

import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pipeline.arrays import Floats, Json
from pipeline.engine.engine import Engine
from pipeline.network.inventory import Inventory
from pipeline.records.batch import Batch
from pipeline.runtime.unlisted import UnlistedWarning
from pipeline.snapshot.builder import SnapshotBuilder
from producers.readers.tally import Tally

if TYPE_CHECKING:
    from pipeline.views.board import Board

log = logging.getLogger(__name__)

_FRAMES = 200  # of a board's history; each costs a whole snapshot


class Replayer:
    """`on_snapshot` gets one every `every` seconds. A `board` gets as many as it has room for."""

    def __init__(
        self,
        engine: Engine,
        names: list[str],
        every: float | None,
        on_snapshot: Callable[[Json], None],
        on_alerts: Callable[[list[Json]], None],
        board: "Board | None",
    ) -> None:
        self._engine, self._snapshots = engine, SnapshotBuilder(engine.name)
        self._every, self._board = every, board
        self._on_snapshot, self._on_alerts = on_snapshot, on_alerts
        self._snapshot_due = self._frame_due = math.inf
        self._seq = self._skipped = self.applied = 0
        self._rows = self._rows_a_frame = self._frame_row = 0
        self._refused, self._unlisted = Tally(names), UnlistedWarning()

    def feed(self, batch: Batch, skipped: int, share_read: float) -> None:
        """`skipped` is the running total of results that the readers passed over."""
        self._count_skipped(skipped)
        start = 0
        if self._every or self._board:
            # Where the clock goes back, a stray date had moved it, and that time does not count.
            foreseen = np.fmax(self._engine.foresee_clock(batch), -math.inf)
            clock = np.minimum.accumulate(foreseen[::-1])[::-1]
            self._schedule(clock)
            rows_unread = (self._rows + len(batch)) * (1 / share_read - 1)
            self._rows_a_frame = max(self._rows_a_frame, int(rows_unread / _FRAMES))
            while (stop := self._next_due(clock)) < len(batch):
                self._apply(batch[start:stop])
                self._take_due(float(clock[stop]), self._rows + stop)
                start = stop
        self._apply(batch[start:])
        self._rows += len(batch)

    def note_idle(self, seconds: float, now: float) -> None:
        self._on_alerts(self._engine.note_idle(seconds, now))

    def set_inventory(self, inventory: Inventory) -> None:
        self._on_alerts(self._engine.set_inventory(inventory))
        self._unlisted.reset()

    def take(self, idle: float) -> Json:
        """A snapshot that the wall clock asks for, after `idle` seconds without input."""
        self._seq += 1
        snapshot = self._snapshots.snapshot(self._engine.freeze(), self._seq, idle)
        self._unlisted.note(snapshot)
        return snapshot

    def finish(self, tally: Tally, idle: float = 0.0) -> Json:
        """The last snapshot. The tally learns of the rows that the engine refused."""
        if self._every and self._snapshot_due == math.inf:
            log.warning("the log has no timestamps, so --every has no effect")
        self._count_skipped(tally.skipped)
        tally.add(self._refused)
        final = self.take(idle)
        self._unlisted.say(final)
        return final

    def _schedule(self, clock: Floats) -> None:
        if clock[-1] == -math.inf or min(self._snapshot_due, self._frame_due) < math.inf:
            return
        first = float(clock[clock > -math.inf][0])
        if self._every:
            self._snapshot_due = first + self._every
        if self._board:
            # The log's length is not known yet; the board widens the spacing if it goes on.
            self._board.spacing = max(float(clock[-1] - first) / _FRAMES, 0.001)
            self._frame_due = first + self._board.spacing

    def _next_due(self, clock: Floats) -> int:
        """The row of the batch before which a snapshot or a frame is due."""
        snapshot, frame = np.searchsorted(clock, [self._snapshot_due, self._frame_due]).tolist()
        return int(min(snapshot, max(frame, self._frame_row - self._rows)))

    def _take_due(self, coming: float, row: int) -> None:
        snapshot = self._snapshot()
        if self._every and coming >= self._snapshot_due:
            self._on_snapshot(snapshot)
            self._seq += 1
            # A stretch with no samples gets no snapshots of its own.
            periods = (coming - self._snapshot_due) // self._every + 1
            due = self._snapshot_due + periods * self._every
            self._snapshot_due = max(due, math.nextafter(coming, math.inf))
        if self._board and coming >= self._frame_due and row >= self._frame_row:
            self._board.add(snapshot | {"seq": self._seq})  # the next number is not yet used
            self._frame_due = coming + max(self._board.spacing, 0.001)
            # In a long file, frames that are closer than this would only be thinned out again.
            self._frame_row = row + self._rows_a_frame

    def _count_skipped(self, total: int) -> None:
        self._engine.count_rejected(total - self._skipped)
        self._skipped = total

    def _apply(self, batch: Batch) -> None:
        outcome = self._engine.apply(batch)
        self._on_alerts(outcome.alerts)
        self.applied += int(np.count_nonzero(~batch.is_announcement))
        for refused, causes in outcome.refused:
            self.applied -= len(refused)
            lost = int(np.isnan(refused.value).sum())
            self._refused.lost -= lost
            self._refused.usable -= len(refused) - lost
            for origin, code in zip(refused.origin.tolist(), refused.code.tolist(), strict=True):
                self._refused.skip(origin, causes[code])

    def _snapshot(self) -> Json:
        return self._snapshots.snapshot(self._engine.freeze(), self._seq + 1)
