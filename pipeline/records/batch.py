"""Measurements in columns, the unit of work everywhere in the pipeline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.records import limits
from pipeline.records.names import Route
from pipeline.records.notices import Notice
from pipeline.records.pairs import Announcement, Pair
from pipeline.records.probes import Probe

# What a row of a batch is about.
Subject = Route | Pair | Probe | Announcement | Notice

_COLUMNS = ("code", "value", "ts", "probes", "is_delay", "origin")
_BOOK_NAMES = 1_000_000
_ONE_WITNESS_IN = 32


@dataclass(frozen=True)
class Batch:
    """Samples in arrival order. Sample i was measured on `routes[code[i]]`.

    Batches from one source share one `routes` list, which only grows, so that whoever receives
    them has to look each route up only once. An announcement or a notice travels in order
    with the samples, as a row with no value that stands for no probes.
    """

    routes: Sequence[Subject]
    code: Ints
    value: Floats  # NaN is a lost probe
    ts: Floats  # NaN is an undated sample
    probes: Ints  # how many probes the sample stands for, when a prober reports averages
    is_delay: Bools  # False for another quantity, such as traffic volume
    origin: Ints  # the line or record that the sample came from

    @classmethod
    def of(
        cls,
        routes: Sequence[Subject],
        code: Ints,
        value: Floats,
        ts: Floats | None = None,
        *,
        probes: Ints | None = None,
        is_delay: bool | Bools = True,
        origin: int | Ints = 0,
    ) -> Self:
        size = len(code)
        return cls(
            routes,
            np.require(code, np.int32, ("C", "W")),
            np.require(value, np.float64, ("C", "W")),
            np.full(size, np.nan) if ts is None else np.require(ts, np.float64, ("C", "W")),
            np.ones(size, np.int32) if probes is None else np.require(probes, np.int32, ("C", "W")),
            np.full(size, is_delay, np.bool_),
            np.full(size, origin, np.int64),
        )

    def __len__(self) -> int:
        return len(self.code)

    @property
    def is_announcement(self) -> Bools:
        announces: Bools = self.probes == 0
        return announces

    def __getitem__(self, rows: slice | Ints | Bools) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """Put batches that share one `routes` list end to end."""
        if len(batches) == 1:
            return batches[0]
        columns = (np.concatenate([getattr(part, name) for part in batches]) for name in _COLUMNS)
        return Batch(batches[0].routes, *columns)


class RouteBook(dict[Subject, int]):
    """Gives each route a code the first time it is looked up."""

    def __init__(self) -> None:
        super().__init__()
        self.routes: list[Subject] = []
        self._names, self._most_names = 0, _BOOK_NAMES
        self._dropped: set[int] = set()  # the hashes of a fixed share of the routes that were
        self._other: Sequence[Subject] = ()  # the book that was last recoded, and its codes here
        self._codes = np.zeros(0, np.int32)

    def __missing__(self, route: Subject) -> int:
        self[route] = code = len(self.routes)
        self.routes.append(route)
        self._names += len(route) if isinstance(route, tuple) else 1
        return code

    def recode(self, batch: Batch) -> Batch:
        """The same samples under this book's codes."""
        if batch.routes is not self._other:
            self._other, self._codes = batch.routes, np.zeros(0, np.int32)
        if (more := len(batch.routes) - len(self._codes)) > 0:
            self._codes = np.append(self._codes, np.full(more, -1, np.int32))
        for code in np.unique(batch.code[self._codes.take(batch.code) < 0]).tolist():
            self._codes[code] = self[batch.routes[code]]
        return replace(batch, routes=self.routes, code=self._codes.take(batch.code))

    def trim(self) -> None:
        """Start over once the book is large; call it between batches to keep memory bounded.

        If most of its routes were dropped before, the network is simply this large, and the book
        grows instead.
        """
        if self._names <= self._most_names:
            return
        witnesses = {hashed for hashed in map(hash, self.routes) if hashed % _ONE_WITNESS_IN == 0}
        returned = len(witnesses & self._dropped)
        if 2 * returned > len(witnesses) and self._most_names < limits.ROUTE_ENTRIES:
            self._most_names *= 2
            return
        if len(self._dropped) * _ONE_WITNESS_IN > 2 * limits.ROUTES:
            self._dropped.clear()
        self._dropped |= witnesses
        self.clear()
        self.routes, self._names, self._other = [], 0, ()
