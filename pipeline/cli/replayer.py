"""Drives the engine from a log, taking snapshots by the log's own time."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from pipeline.arrays import Json
from pipeline.engine.engine import Engine
from pipeline.engine.reporter import Reporter
from pipeline.kafka.connection import MEASUREMENT_TOPIC
from pipeline.records.batch import Batch
from pipeline.records.settings import Settings
from pipeline.records.topology import Topology
from producers.readers.tally import Tally

log = logging.getLogger(__name__)


class Replayer:
    def __init__(
        self, topology: Topology, settings: Settings, names: list[str], every: float | None
    ) -> None:
        self._engine = Engine(topology, settings, MEASUREMENT_TOPIC)
        self._reporter = Reporter(MEASUREMENT_TOPIC)
        self._every, self._due = every, math.nan
        self._seq = self._skipped = 0
        self._refused = Tally(names)
        self.alerts: list[Json] = []

    def feed(self, batch: Batch, skipped: int) -> Iterator[Json]:
        """Apply the batch, yielding the snapshots due within it. `skipped` is a running total."""
        self._count_skipped(skipped)
        start = 0
        if self._every:
            clock = np.fmax.accumulate(np.fmax(batch.ts, -math.inf))
            if math.isnan(self._due) and clock[-1] > -math.inf:
                self._due = float(clock[clock > -math.inf][0]) + self._every
            while clock[-1] >= self._due:
                stop = int(np.searchsorted(clock, self._due))
                self._apply(batch[start:stop])
                yield self._snapshot()
                # A stretch with no samples gets no snapshots of its own.
                periods = (clock[stop] - self._due) // self._every + 1
                self._due = max(
                    self._due + periods * self._every, np.nextafter(clock[stop], np.inf)
                )
                start = stop
        self._apply(batch[start:])

    def finish(self, tally: Tally) -> Json:
        """The last snapshot. The tally learns of the rows that the engine refused."""
        if self._every and math.isnan(self._due):
            log.warning("the log has no timestamps, so --every has no effect")
        self._count_skipped(tally.skipped)
        tally.add(self._refused)
        return self._snapshot()

    def _count_skipped(self, total: int) -> None:
        self._engine.count_rejected(total - self._skipped)
        self._skipped = total

    def _apply(self, batch: Batch) -> None:
        outcome = self._engine.apply(batch)
        self.alerts += outcome.alerts
        for refused, causes in outcome.refused:
            lost = int(np.isnan(refused.value).sum())
            self._refused.lost -= lost
            self._refused.usable -= len(refused) - lost
            for origin, code in zip(refused.origin.tolist(), refused.code.tolist(), strict=True):
                self._refused.skip(origin, causes[code])

    def _snapshot(self) -> Json:
        self._seq += 1
        return self._reporter.snapshot(self._engine.freeze(), self._seq)
