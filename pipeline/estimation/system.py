"""A sparse linear system that grows in mid-stream, with state attached to its rows and columns."""

from collections.abc import Mapping, Sequence
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pipeline.arrays import Bools, Floats, Ints, Records, Sparse

Arrays = dict[str, Records]
_versions = count()


class Table:
    """A growable array of records, declared by each field's starting value.

    One row's fields lie side by side, so a sample touches few cache lines.
    """

    def __init__(self, size: int = 0, /, **fields: Any) -> None:
        starts = {name: np.asarray(start) for name, start in fields.items()}
        layout = [(name, start.dtype, start.shape) for name, start in starts.items()]
        self._blank = np.zeros((), np.dtype(layout, align=True))
        for name, start in starts.items():
            self._blank[name] = start
        self._store = self.data = np.zeros(0, self._blank.dtype)
        self.grow(size)

    def __getitem__(self, field: str) -> Records:
        return self.data[field]

    def grow(self, size: int) -> None:
        self._store = _with_room(self._store, size)
        self._store[len(self.data) : size] = self._blank
        self.data = self._store[:size]

    def keep(self, kept: Bools) -> None:
        self._store = self.data = self.data[kept]

    def export(self, prefix: str) -> Arrays:
        return {f"{prefix}.{field}": self[field].copy() for field in self._fields()}

    def load(self, prefix: str, arrays: Arrays) -> None:
        """Take the saved fields; one that the saved state lacks keeps its starting value."""
        for field in self._fields():
            if f"{prefix}.{field}" in arrays:
                self.data[field] = arrays[f"{prefix}.{field}"]

    def _fields(self) -> tuple[str, ...]:
        return self.data.dtype.names or ()


class Rows(NamedTuple):
    """The matrix as kernels read it: row i holds the entries from start[i] to start[i + 1]."""

    start: Ints
    column: Ints
    weight: Floats


class Samples(NamedTuple):
    """A batch as kernels read it, with each route as its row and the clock beside each sample."""

    route: Ints
    value: Floats
    ts: Floats
    now: Floats
    probes: Ints
    is_delay: Bools


class System:
    """The matrix A of y = Ax, a row for each route and a column for each link.

    A table attached here grows, shrinks, saves and loads with the matrix, so adding to the
    state takes only a declaration.
    """

    def __init__(self) -> None:
        self.height = self.width = 0
        self.version = next(_versions)  # differs whenever the matrix does
        self.rows = self._store = Rows(np.zeros(1, np.uint32), np.zeros(0, np.uint32), np.zeros(0))
        self._per_row: dict[str, Table] = {}
        self._per_column: dict[str, Table] = {}
        self._scalars: dict[str, Table] = {}

    def per_row(self, name: str, /, **fields: Any) -> Table:
        return self._per_row.setdefault(f"{name}.row", Table(self.height, **fields))

    def per_column(self, name: str, /, **fields: Any) -> Table:
        return self._per_column.setdefault(f"{name}.column", Table(self.width, **fields))

    def scalars(self, name: str, /, **fields: Any) -> Table:
        return self._scalars.setdefault(name, Table(1, **fields))

    def append(self, rows: Sequence[Mapping[int, float]], width: int) -> None:
        """Add rows, each a map of column to weight, and widen the matrix to `width`."""
        used = len(self.rows.column)
        ends = used + np.cumsum([len(row) for row in rows], dtype=np.int64)
        height, entries = self.height + len(rows), int(ends[-1]) if rows else used
        start, column, weight = self._store
        start, column = _with_room(start, height + 1), _with_room(column, entries)
        weight = _with_room(weight, entries)
        start[self.height + 1 : height + 1] = ends
        column[used:entries] = np.fromiter(chain.from_iterable(rows), np.uint32)
        weight[used:entries] = np.fromiter(chain.from_iterable(r.values() for r in rows), float)
        self._adopt(Rows(start, column, weight), height, width)

    def keep(self, rows: Bools) -> Bools:
        """Drop the other rows, and the columns that only they used. Returns the kept columns."""
        start, column, weight = self.rows
        lengths = np.diff(start)
        entries = np.repeat(rows, lengths)
        columns = np.bincount(column[entries], minlength=self.width) > 0
        for table in self._per_row.values():
            table.keep(rows)
        for table in self._per_column.values():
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
        for name, table in self._tables():
            arrays |= table.export(name)
        return arrays

    def load(self, arrays: Arrays, width: int) -> None:
        """Fill an empty system from `export`."""
        rows = Rows(*(arrays[field].copy() for field in Rows._fields))
        self._adopt(rows, len(rows.start) - 1, width)
        for name, table in self._tables():
            table.load(name, arrays)

    def _tables(self) -> list[tuple[str, Table]]:
        return list((self._per_row | self._per_column | self._scalars).items())

    def _adopt(self, store: Rows, height: int, width: int) -> None:
        entries = store.start[height]
        self._store, self.height, self.width = store, height, width
        self.rows = Rows(store.start[: height + 1], store.column[:entries], store.weight[:entries])
        self.version = next(_versions)
        for table in self._per_row.values():
            table.grow(height)
        for table in self._per_column.values():
            table.grow(width)


def matrix_of(arrays: Arrays, width: int) -> Sparse:
    """The matrix of an exported system."""
    start, column, weight = (arrays[field] for field in Rows._fields)
    # Copies, because scipy sorts entries in place and their order fixes the kernels' rounding.
    parts = (weight.copy(), column.astype(np.int32), start.astype(np.int32))
    return scipy.sparse.csr_array(parts, shape=(len(start) - 1, width))


def _with_room(array: Records, size: int) -> Records:
    if size <= len(array):
        return array
    larger = np.zeros(max(size, len(array) * 3 // 2), array.dtype)
    larger[: len(array)] = array
    return larger
