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
        self._results: list[tuple[int, float, int]] = []

    def __len__(self) -> int:
        """How many results wait."""
        return len(self._results)

    def add(self, rows: list[Row], ts: float, line: int) -> None:
        book = self._book
        numbers: list[float] = []
        for subject, delay, probes in rows:
            numbers += (book[subject], delay, probes)
        self._numbers.fromlist(numbers)
        self._results.append((len(rows), ts, line))

    def take(self) -> tuple[Batch, int]:
        """Everything added since the last call, and how many of its results have any delay."""
        table: Records = np.frombuffer(self._numbers).reshape(-1, 3)
        code, delay, probes = table.T
        sizes, times, lines = map(np.array, zip(*self._results, strict=True))
        ts, origin = times.repeat(sizes), lines.repeat(sizes)
        batch = Batch.of(self._book.routes, code, delay, ts, probes=probes, origin=origin)
        self._numbers, self._results = array("d"), []
        self._book.trim()
        answered = np.logical_or.reduceat(~np.isnan(batch.value), sizes.cumsum() - sizes)
        return batch, int(answered.sum())
