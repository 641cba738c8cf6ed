"""A sparse linear system that grows in mid-stream, with state attached to its rows and columns."""

from collections.abc import Mapping, Sequence
from itertools import chain, count
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse

from pipeline.algebra.tables import Arrays, ColumnTable, RowTable, Scalars, Table, with_room
from pipeline.arrays import Bools, Floats, Ints, Sparse

AnyTable = TypeVar("AnyTable", bound=Table)
_versions = count()


class Rows(NamedTuple):
    """The matrix as kernels read it: row i holds the entries from start[i] to start[i + 1]."""

    start: Ints
    column: Ints
    weight: Floats


class System:
    """The matrix A of y = Ax, a row for each route and a column for each link.

    A table attached here grows, shrinks, saves and loads with the matrix, so adding to the
    state takes only a declaration.
    """

    def __init__(self) -> None:
        self.height = self.width = 0
        self.version = next(_versions)  # differs whenever the matrix does
        self.rows = self._store = Rows(np.zeros(1, np.uint32), np.zeros(0, np.uint32), np.zeros(0))
        self._per_row: list[Table] = []
        self._per_column: list[Table] = []
        self._others: list[Table] = []

    def attach(self, kind: type[AnyTable]) -> AnyTable:
        """A new table of this kind, which the system keeps in step with the matrix."""
        if issubclass(kind, RowTable):
            tables, size = self._per_row, self.height
        elif issubclass(kind, ColumnTable):
            tables, size = self._per_column, self.width
        else:
            tables, size = self._others, 1 if issubclass(kind, Scalars) else 0
        table = kind(size)
        tables.append(table)
        return table

    def append(self, rows: Sequence[Mapping[int, float]], width: int) -> None:
        """Add rows, each a map of column to weight, and widen the matrix to `width`."""
        used = len(self.rows.column)
        ends = used + np.cumsum([len(row) for row in rows], dtype=np.int64)
        height, entries = self.height + len(rows), int(ends[-1]) if rows else used
        start, column, weight = self._store
        start, column = with_room(start, height + 1), with_room(column, entries)
        weight = with_room(weight, entries)
        start[self.height + 1 : height + 1] = ends
        column[used:entries] = np.fromiter(chain.from_iterable(rows), np.uint32)
        weight[used:entries] = np.fromiter(chain.from_iterable(r.values() for r in rows), float)
        self._adopt(Rows(start, column, weight), height, width)

    def replace(self, rows: Mapping[int, Mapping[int, float]], width: int) -> None:
        """Give these rows other entries. What is attached to them stays."""
        start, column, weight = self.rows
        owner = np.repeat(np.arange(self.height), np.diff(start))
        stays = ~np.isin(owner, list(rows))
        added = [(row, *entry) for row, entries in rows.items() for entry in entries.items()]
        owner, column, weight = (
            np.append(old[stays], np.array(new, old.dtype))
            for old, new in zip((owner, column, weight), zip(*added, strict=True), strict=True)
        )
        order = np.argsort(owner, kind="stable")
        start = np.append(0, np.bincount(owner).cumsum()).astype(np.uint32)
        self._adopt(Rows(start, column[order], weight[order]), self.height, width)

    def blank(self, rows: Ints) -> None:
        """Put all that is attached to these rows back to its start."""
        for table in self._per_row:
            table.blank(rows)

    def keep(self, rows: Bools) -> Bools:
        """Drop the other rows, and the columns that only they used. Returns the kept columns."""
        start, column, weight = self.rows
        lengths = np.diff(start)
        entries = np.repeat(rows, lengths)
        columns = np.bincount(column[entries], minlength=self.width) > 0
        for table in self._per_row:
            table.keep(rows)
        for table in self._per_column:
            table.keep(columns)
        kept = Rows(
            np.append(0, np.cumsum(lengths[rows], dtype=np.int64)).astype(np.uint32),
            (np.cumsum(columns) - 1)[column[entries]].astype(np.uint32),
            weight[entries],
        )
        self._adopt(kept, int(rows.sum()), int(columns.sum()))
        return columns

    def row(self, index: int) -> dict[int, float]:
        start, column, weight = self.rows
        entries = slice(start[index], start[index + 1])
        return dict(zip(column[entries].tolist(), weight[entries].tolist(), strict=True))

    def matrix(self) -> Sparse:
        return matrix_of(self.rows._asdict(), self.width)

    def export(self) -> Arrays:
        """A copy of everything. The matrix's own arrays only ever grow, so they are shared."""
        arrays: Arrays = self.rows._asdict()
        for table in self._tables():
            arrays |= table.export()
        return arrays

    def load(self, arrays: Arrays, width: int) -> None:
        """Fill an empty system from `export`."""
        rows = Rows(*(arrays[field].copy() for field in Rows._fields))
        self._adopt(rows, len(rows.start) - 1, width)
        for table in self._tables():
            table.load(arrays)

    def _tables(self) -> list[Table]:
        return [*self._per_row, *self._per_column, *self._others]

    def _adopt(self, store: Rows, height: int, width: int) -> None:
        entries = store.start[height]
        self._store, self.height, self.width = store, height, width
        self.rows = Rows(store.start[: height + 1], store.column[:entries], store.weight[:entries])
        self.version = next(_versions)
        for table in self._per_row:
            table.grow(height)
        for table in self._per_column:
            table.grow(width)


def matrix_of(arrays: Arrays, width: int) -> Sparse:
    """The matrix of an exported system."""
    start, column, weight = (arrays[field] for field in Rows._fields)
    # Copies, because scipy sorts entries in place and their order fixes the kernels' rounding.
    parts = (weight.copy(), column.astype(np.int32), start.astype(np.int32))
    return scipy.sparse.csr_array(parts, shape=(len(start) - 1, width))
