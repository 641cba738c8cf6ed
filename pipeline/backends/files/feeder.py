"""Feeds logs to the engine, taking snapshots by the log's own time."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.arrays import Floats, Json
from pipeline.backends.files.reading import Read, Reading
from pipeline.inspection.inspector import Inspector
from pipeline.records.batch import Batch, RouteBook
from pipeline.runtime.applier import Applier
from pipeline.snapshot.builder import SnapshotBuilder
from producers.readers.tally import Tally

if TYPE_CHECKING:
    from pipeline.views.board import Board

log = logging.getLogger(__name__)

_FRAMES = 200  # of a board's history; each costs a whole snapshot


class Outputs(NamedTuple):
    """`on_snapshot` gets one every `every` seconds. A `board` gets as many as it has room for."""

    every: float | None
    on_snapshot: Callable[[Json], None]
    on_alerts: Callable[[list[Json]], None]  # all of them, the past's too
    board: "Board | None"


class LogFeeder:
    def __init__(self, applier: Applier, reading: Reading, outputs: Outputs) -> None:
        self._applier, self._engine = applier, applier.engine
        self._reading, self._logs = reading, reading.logs
        self._every, self._on_snapshot, applier.on_alerts, self._board = outputs
        self._snapshots = SnapshotBuilder(self._engine.name)
        self._inspector, self._book = Inspector(self._logs.tally.place), RouteBook()
        self._snapshot_due = self._frame_due = math.inf
        self.records = self._skipped = self._rows_a_frame = self._frame_row = 0
        self._refused = Tally(self._logs.names)

    def feed(self, items: Sequence[Read], polled: float) -> None:
        if items and self._logs.live:
            joined = self._joined([read.batch for read in items])
            joined.ts[np.isnan(joined.ts)] = time.time()
            items = [items[-1]._replace(batch=joined)]
        for read in items:
            self._inspector.inspect(read.batch)
            self._feed(*read)
        if self._reading.inbox.ended:
            self._count_skipped(self._logs.tally.skipped)
            self._applier.idle = 0.0
        elif self._logs.live and self._applier.applied:
            self._applier.note_idle(polled)

    def finish(self) -> None:
        """The logs' tally learns of the rows that the engine refused."""
        if self._every and self._snapshot_due == math.inf:
            log.warning("the log has no timestamps, so --every has no effect")
        self._logs.tally.add(self._refused)

    def _joined(self, batches: list[Batch]) -> Batch:
        """Live readers give a batch for each line, which would be slow to apply."""
        self._book.trim()
        runs = groupby(batches, lambda batch: id(batch.routes))
        return Batch.join([self._book.recode(Batch.join(list(run))) for _, run in runs])

    def _feed(self, batch: Batch, skipped: int, share_read: float) -> None:
        self._count_skipped(skipped)
        start = 0
        if self._every or self._board:
            # Where the clock goes back, a stray date had moved it, and that time does not count.
            foreseen = np.fmax(self._engine.foresee_clock(batch), -math.inf)
            clock = np.minimum.accumulate(foreseen[::-1])[::-1]
            self._schedule(clock)
            rows_unread = (self.records + len(batch)) * (1 / share_read - 1)
            self._rows_a_frame = max(self._rows_a_frame, int(rows_unread / _FRAMES))
            while (stop := self._next_due(clock)) < len(batch):
                self._apply(batch[start:stop])
                self._take_due(float(clock[stop]), self.records + stop)
                start = stop
        self._apply(batch[start:])
        self.records += len(batch)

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
        return int(min(snapshot, max(frame, self._frame_row - self.records)))

    def _take_due(self, coming: float, row: int) -> None:
        snapshot = self._snapshot()
        if self._every and coming >= self._snapshot_due:
            self._on_snapshot(snapshot)
            self._applier.seq += 1
            # A stretch with no samples gets no snapshots of its own.
            periods = (coming - self._snapshot_due) // self._every + 1
            due = self._snapshot_due + periods * self._every
            self._snapshot_due = max(due, math.nextafter(coming, math.inf))
        if self._board and coming >= self._frame_due and row >= self._frame_row:
            self._board.add(snapshot | {"seq": self._applier.seq})  # the next is not yet used
            self._frame_due = coming + max(self._board.spacing, 0.001)
            # In a long file, frames that are closer than this would only be thinned out again.
            self._frame_row = row + self._rows_a_frame

    def _count_skipped(self, total: int) -> None:
        self._engine.count_rejected(max(total - self._skipped, 0))
        self._skipped = max(total, self._skipped)

    def _apply(self, batch: Batch) -> None:
        for refused, causes in self._applier.apply(batch, self._is_past).refused:
            lost = int(np.isnan(refused.value).sum())
            self._refused.lost -= lost
            self._refused.usable -= len(refused) - lost
            for origin, code in zip(refused.origin.tolist(), refused.code.tolist(), strict=True):
                self._refused.skip(origin, causes[code])

    def _is_past(self, alert: Json) -> bool:
        return self._reading.is_followed and (alert["ts"] or 0) < self._reading.began

    def _snapshot(self) -> Json:
        return self._snapshots.snapshot(self._engine.freeze(), self._applier.seq + 1)
