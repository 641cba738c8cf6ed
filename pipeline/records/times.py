"""Timestamps."""

import time
from datetime import UTC, datetime

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.names import quoted

# 1e11 seconds is the year 5138 and 1e11 milliseconds is 1973, so the size tells the unit.
_EPOCH_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))


def latest_plausible() -> float:
    return time.time() + limits.SECONDS_AHEAD


def epoch_seconds(value: object) -> float:
    """Read an epoch number (s, ms, µs or ns) or ISO 8601 text, which is UTC if it has no zone."""
    if (type(value) is int or type(value) is float) and 0 <= value <= latest_plausible():
        return float(value)
    if isinstance(value, str):
        number = _from_text(value)
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e30:
        number = float(value)
    else:
        raise InputError(f"ts must be epoch seconds or ISO 8601, not {quoted(value)}")
    seconds = next((number / per for least, per in _EPOCH_UNITS if number >= least), number)
    if not 0 <= seconds <= latest_plausible():
        raise InputError(f"ts {quoted(value)} is not between 1970 and a year from now")
    return seconds


def epoch_column(numbers: Floats) -> Floats | None:
    """`epoch_seconds` for a whole column, keeping NaN; None if any entry is implausible."""
    if not len(numbers):
        return numbers
    seconds, latest = in_seconds(numbers), latest_plausible()
    return None if np.fmin.reduce(seconds) < 0 or np.fmax.reduce(seconds) > latest else seconds


def in_seconds(numbers: Floats) -> Floats:
    """Epoch numbers, each in whichever unit its size tells."""
    if not np.fmax.reduce(numbers) >= _EPOCH_UNITS[-1][0]:
        return numbers
    sizes = [numbers >= least for least, _ in _EPOCH_UNITS]
    seconds: Floats = numbers / np.select(sizes, [per for _, per in _EPOCH_UNITS], 1.0)
    return seconds


def _from_text(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"ts must be epoch seconds or ISO 8601, not {quoted(text)}") from None


def utc_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
