"""Gathers the samples of traces and pings into batches."""

from array import array

import numpy as np

from pipeline.arrays import Records
from pipeline.records.batch import Batch, RouteBook, Subject

Row = tuple[Subject, float, int]  # what it is about, its delay or NaN, and how many probes


class ResultRows:
    """The rows of one result share its time and line. Their names and numbers are checked."""

    def __init__(self) -> None:
        self._book = RouteBook()
        self._numbers = array("d")  # three a row
        self._results: list[tuple[int, float, int, bool]] = []

    def __len__(self) -> int:
        """How many results wait."""
        return len(self._results)

    def add(self, rows: list[Row], ts: float, line: int, is_ping: bool) -> None:
        book = self._book
        numbers: list[float] = []
        for subject, delay, probes in rows:
            numbers += (book[subject], delay, probes)
        self._numbers.fromlist(numbers)
        self._results.append((len(rows), ts, line, is_ping))

    def take(self) -> tuple[Batch, int, int]:
        """Everything added since the last call, how many results have any delay, and the losses.

        Each lost ping is a loss. A trace is one if it has no delay at all.
        """
        table: Records = np.frombuffer(self._numbers).reshape(-1, 3)
        code, delay, probes = table.T
        sizes, times, lines, is_ping = map(np.array, zip(*self._results, strict=True))
        ts, origin = times.repeat(sizes), lines.repeat(sizes)
        batch = Batch.of(self._book.routes, code, delay, ts, probes=probes, origin=origin)
        self._numbers, self._results = array("d"), []
        self._book.trim()
        empty = np.isnan(batch.value)
        answered = np.logical_or.reduceat(~empty, sizes.cumsum() - sizes)
        lost = probes[empty & is_ping.repeat(sizes)].sum() + (~answered & ~is_ping).sum()
        return batch, int(answered.sum()), int(lost)
