"""Columns from Python: lists, numpy arrays, and pandas or polars frames, importing none of them."""

import logging
import math
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from pipeline.errors import InputError
from pipeline.records.names import quoted

log = logging.getLogger(__name__)

_FIELDS = ("ts", "path", "links", "source", "target", "flow", "delay_ms", "value", "probes")


def batch_record(frame: Any) -> dict[str, list[Any]]:
    """The frame's columns that are named as a measurement's fields."""
    if not (hasattr(frame, "to_dict") and hasattr(frame, "columns")):
        raise InputError("give routes and their delays, or a pandas or polars DataFrame")
    names = list(frame.columns)
    for field in _FIELDS:
        if names.count(field) > 1:
            raise InputError(f"the frame has several columns named {field}")
    record = {field: plain_list(frame[field]) for field in _FIELDS if field in names}
    if not record.keys() & {"delay_ms", "value"}:
        raise InputError(f"the frame needs a column delay_ms or value, and has {_listing(names)}")
    if "links" in record:  # as a CSV file holds them
        record["links"] = [r.split("|") if isinstance(r, str) else r for r in record["links"]]
    index = getattr(frame, "index", None)
    if "ts" not in record and index is not None and (index.name == "ts" or index.dtype.kind == "M"):
        record["ts"] = plain_list(index)
    if "ts" not in record and (unread := [name for name in names if name not in _FIELDS]):
        log.warning("the frame is undated; if one of %s is the time, name it ts", _listing(unread))
    return record


def plain_list(items: Iterable[Any]) -> list[Any]:
    """Plain Python values, as JSON would give, with None for each kind of missing value."""
    values = [_unboxed(item) for item in _unboxed(items)]
    if hasattr(items, "isna"):  # pandas has its own: NA and NaT
        values = [None if absent else v for v, absent in zip(values, items.isna(), strict=True)]
    values = [value.isoformat() if isinstance(value, datetime) else value for value in values]
    return [None if isinstance(v, float) and math.isnan(v) else v for v in values]


def _listing(names: list[Any]) -> str:
    return ", ".join(map(quoted, names)) or "none"


def _unboxed(item: Any) -> Any:
    if hasattr(item, "tolist"):
        return item.tolist()
    return item.to_list() if hasattr(item, "to_list") else item
