"""Several streams as one."""

import math
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from pipeline.arrays import Floats
from pipeline.records.batch import Batch, RouteBook
from producers.readers.io.source import Source
from producers.readers.results import Item, Ping, Trace

Entry = TypeVar("Entry")

_LONGEST_HOLD_SECONDS = 5.0


def in_time_order(items: Iterator[Item | None], source: Source) -> Iterator[Item]:
    """Sort a download. From a live source, sort what comes between pauses, which None marks."""
    if source.follower:  # its place is a line, so its order must be that of the lines
        yield from (item for item in items if item is not None)
        return
    held: list[Trace | Ping] = []
    since = time.monotonic()
    for item in items:
        if isinstance(item, Trace | Ping):
            held.append(item)
        elif item is not None:
            yield item
        if source.live and (item is None or time.monotonic() - since > _LONGEST_HOLD_SECONDS):
            yield from sorted(held, key=_time)
            held, since = [], time.monotonic()
    yield from sorted(held, key=_time)


def _time(result: Trace | Ping) -> float:
    return 0 if math.isnan(result.ts) else result.ts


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


def as_they_come(streams: Sequence[Iterator[Entry]], ahead: int = 2) -> Iterator[Entry]:
    """Draw from each stream in a thread of its own, and yield whatever is ready."""
    ready: queue.Queue[list[Entry] | Exception] = queue.Queue(ahead)

    def draw(stream: Iterator[Entry]) -> None:
        try:
            for item in stream:
                ready.put([item])
            ready.put([])
        except Exception as error:
            ready.put(error)

    def drain() -> Iterator[Entry]:
        for _ in streams:
            while message := ready.get():
                if isinstance(message, Exception):
                    raise message
                yield message[0]

    for stream in streams:
        threading.Thread(target=draw, args=(stream,), daemon=True).start()
    return drain()
