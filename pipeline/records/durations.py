"""Durations as flags give them."""

import re

from pipeline.errors import InputError
from pipeline.records.names import quoted

_DURATION = re.compile(r"(\d+\.?\d*|\.\d+)\s*(ms|s|m|min|h|d)?")
_DURATION_UNITS = {"ms": 1e-3, "s": 1, None: 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def duration_seconds(text: str) -> float:
    match = _DURATION.fullmatch(text.strip())
    if not match:
        raise InputError(f"{quoted(text)} is not a duration such as 500ms, 10s, 5m, 1h or 7d")
    return float(match[1]) * _DURATION_UNITS[match[2]]
