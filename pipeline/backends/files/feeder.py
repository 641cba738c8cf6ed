"""Feeds logs to the engine, taking snapshots by the log's own time."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Json
from pipeline.backends.files.reading import Read, Reading
from pipeline.inspection.inspector import Inspector
from pipeline.records.batch import Batch, RouteBook
from pipeline.runtime.applier import Applier
from pipeline.snapshot.builder import SnapshotBuilder
from producers.readers.tally import Tally

log = logging.getLogger(__name__)


class Outputs(NamedTuple):
    """`on_snapshot` gets one every `every` seconds."""

    every: float | None
    on_snapshot: Callable[[Json], None]
    on_alerts: Callable[[list[Json]], None]  # all of them, the past's too


class LogFeeder:
    def __init__(self, applier: Applier, reading: Reading, outputs: Outputs) -> None:
        self._applier, self._engine = applier, applier.engine
        self._reading, self._logs = reading, reading.logs
        self._every, self._on_snapshot, applier.on_alerts = outputs
        self._snapshots = SnapshotBuilder(self._engine.name)
        self._inspector, self._book = Inspector(self._logs.tally.place), RouteBook()
        self._snapshot_due = math.inf
        self.records = self._skipped = 0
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

    def _feed(self, batch: Batch, skipped: int) -> None:
        self._count_skipped(skipped)
        start = 0
        if every := self._every:
            # Where the clock goes back, a stray date had moved it, and that time does not count.
            foreseen = np.fmax(self._engine.foresee_clock(batch), -math.inf)
            clock = np.minimum.accumulate(foreseen[::-1])[::-1]
            if self._snapshot_due == math.inf and clock[-1] > -math.inf:
                self._snapshot_due = float(clock[clock > -math.inf][0]) + every
            while (stop := int(np.searchsorted(clock, self._snapshot_due))) < len(batch):
                self._apply(batch[start:stop])
                self._take_snapshot(float(clock[stop]), every)
                start = stop
        self._apply(batch[start:])
        self.records += len(batch)

    def _take_snapshot(self, coming: float, every: float) -> None:
        self._applier.seq += 1
        self._on_snapshot(self._snapshots.snapshot(self._engine.freeze(), self._applier.seq))
        # A stretch with no samples gets no snapshots of its own.
        periods = (coming - self._snapshot_due) // every + 1
        due = self._snapshot_due + periods * every
        self._snapshot_due = max(due, math.nextafter(coming, math.inf))

    def _count_skipped(self, total: int) -> None:
        self._engine.count_rejected(max(total - self._skipped, 0))
        self._skipped = max(total, self._skipped)

    def _apply(self, batch: Batch) -> None:
        for refused, causes in self._applier.apply(batch, self._is_past).refused:
            is_lost = np.isnan(refused.value)
            self._refused.lost -= int(refused.probes[is_lost].sum())
            self._refused.usable -= int(np.count_nonzero(~is_lost))
            for origin, code in zip(refused.origin.tolist(), refused.code.tolist(), strict=True):
                self._refused.skip(origin, causes[code])

    def _is_past(self, alert: Json) -> bool:
        return self._reading.is_followed and (alert["ts"] or 0) < self._reading.began
