"""Columns of figures as JSON entries, with null for what is unknown."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np

from pipeline.arrays import Json, Records

Column = list[Any] | Records

_AT_ONCE = 10_000  # other threads get their turn in between


def number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def saved_time(saved: float | None) -> float:
    return math.nan if saved is None else saved


def entries(**columns: Column) -> list[Json]:
    return list(Entries(**columns))


class Entries(Sequence[Json]):
    """Reads as a list of entries, but makes each only when it is asked for.

    A million links would take seconds to make, and most of a gigabyte to keep.
    """

    def __init__(self, **columns: Column) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @overload
    def __getitem__(self, index: int) -> Json: ...
    @overload
    def __getitem__(self, index: slice) -> list[Json]: ...
    def __getitem__(self, index: int | slice) -> Json | list[Json]:
        if not isinstance(index, slice):
            return {field: _value(column[index]) for field, column in self.columns.items()}
        lists = [_plain(column[index]) for column in self.columns.values()]
        return [dict(zip(self.columns, entry, strict=True)) for entry in zip(*lists, strict=True)]

    def __iter__(self) -> Iterator[Json]:
        for start in range(0, len(self), _AT_ONCE):
            yield from self[start : start + _AT_ONCE]


def values_of(listed: Sequence[Json], field: str) -> list[Any]:
    """One field of every entry, without making entries for it."""
    if isinstance(listed, Entries):
        return _plain(listed.columns[field])
    return [entry[field] for entry in listed]


def _value(value: Any) -> Any:
    if isinstance(value, np.floating):
        return number(float(value))
    return value.item() if isinstance(value, np.generic) else value


def _plain(column: Column) -> list[Any]:
    if isinstance(column, list):
        return column
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        column = np.where(np.isfinite(column), column, np.array(None))
    values: list[Any] = column.tolist()
    return values
