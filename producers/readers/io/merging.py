"""Several streams as one."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.arrays import Floats
from pipeline.records.batch import Batch, RouteBook


class _Cursor:
    """A stream's next samples, each with the latest time that the stream has shown by then."""

    def __init__(self, batches: Iterator[Batch]) -> None:
        self._batches = batches
        self.batch: Batch | None = None
        self.clock = np.array([-math.inf])
        self._refill()

    def take(self, until: float) -> tuple[Batch, Floats]:
        assert self.batch is not None
        count = int(np.searchsorted(self.clock, until, "right"))
        taken = self.batch[:count], self.clock[:count]
        if count == len(self.batch):
            self._refill()
        else:
            self.batch, self.clock = self.batch[count:], self.clock[count:]
        return taken

    def _refill(self) -> None:
        self.batch = next(self._batches, None)
        if self.batch is not None:
            self.clock = np.fmax.accumulate(np.fmax(self.batch.ts, self.clock[-1]))


def by_time(streams: Sequence[Iterator[Batch]]) -> Iterator[Batch]:
    """Merge by timestamp, keeping each stream's own order. Undated streams come first."""
    if len(streams) == 1:
        yield from streams[0]
        return
    book, cursors = RouteBook(), [_Cursor(stream) for stream in streams]
    while cursors := [cursor for cursor in cursors if cursor.batch is not None]:
        # Ties go to the earlier stream, wherever the batches happen to end.
        first = min(range(len(cursors)), key=lambda index: cursors[index].clock[-1])
        horizon = float(cursors[first].clock[-1])
        taken = [
            cursor.take(horizon if index <= first else math.nextafter(horizon, -math.inf))
            for index, cursor in enumerate(cursors)
            if index <= first or cursor.clock[0] < horizon
        ]
        book.trim()
        merged = Batch.join([book.recode(batch) for batch, _ in taken])
        yield merged[np.argsort(np.concatenate([clock for _, clock in taken]), kind="stable")]
