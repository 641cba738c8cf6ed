"""Durations as flags and HTTP headers give them."""

import re
from contextlib import suppress
from email.utils import parsedate_to_datetime

from pipeline.errors import InputError
from pipeline.records.names import quoted

_DURATION = re.compile(r"(\d+\.?\d*|\.\d+)\s*(ms|s|m|min|h|d)?")
_DURATION_UNITS = {"ms": 1e-3, "s": 1, None: 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_LONGEST_RETRY_SECONDS = 3600.0


def duration_seconds(text: str) -> float:
    match = _DURATION.fullmatch(text.strip())
    if not match:
        raise InputError(f"{quoted(text)} is not a duration such as 500ms, 10s, 5m, 1h or 7d")
    return float(match[1]) * _DURATION_UNITS[match[2]]


def retry_after(header: str | None, now: float) -> float:
    """The seconds that a `Retry-After` asks for, within reason; 0 if it asks for none."""
    text = (header or "").strip()
    with suppress(ValueError, OverflowError):
        seconds = int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - now
        return min(max(seconds, 0.1), _LONGEST_RETRY_SECONDS)
    return 0.0
