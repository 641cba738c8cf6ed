"""Columns of figures as JSON entries, with null for what is unknown."""

import math
from typing import Any

import numpy as np

from pipeline.arrays import Json, Records


def number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def entries(**columns: list[Any] | Records) -> list[Json]:
    lists = [column if isinstance(column, list) else _plain(column) for column in columns.values()]
    return [dict(zip(columns, entry, strict=True)) for entry in zip(*lists, strict=True)]


def _plain(column: Records) -> list[Any]:
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        column = np.where(np.isfinite(column), column, np.array(None))
    values: list[Any] = column.tolist()
    return values
