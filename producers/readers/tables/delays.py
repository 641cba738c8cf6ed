"""A delay as a cell may spell it: `20 ms`, `time=20.1` or `20ms500us`."""

import re

from producers.readers.options import MILLISECONDS_PER
from producers.readers.tables.headings import UNIT_OF

_UNIT = "|".join(sorted(UNIT_OF, key=len, reverse=True))
_WITH_UNIT = re.compile(rf"([^a-zµμ]*\d(?:e[-+]?\d+)?)\s*({_UNIT})")
_LABEL = re.compile(r"(?i)(time|rtt|latency|delay|ping|avg)\s*([=:]\s*|(?=<))")
_PART = re.compile(rf"(\d+(?:\.\d+)?)({_UNIT})")
_PARTS = re.compile(rf"(?:{_PART.pattern}){{2,4}}")


def without_unit(cell: str, to_ms: float) -> tuple[str, float]:
    """A delay's figure, and what turns it into ms. The cell's own unit comes first."""
    if len(cell) > 100 or not (cell[:1].isalpha() or cell[-1:].isalpha()):
        return cell, to_ms
    if label := _LABEL.match(cell):
        cell = cell[label.end() :]
    if match := _WITH_UNIT.fullmatch(cell):
        return match[1], MILLISECONDS_PER[UNIT_OF[match[2]]]
    if _PARTS.fullmatch(cell):
        parts = (float(n) * MILLISECONDS_PER[UNIT_OF[unit]] for n, unit in _PART.findall(cell))
        return f"{sum(parts) * 1e6:.0f}", MILLISECONDS_PER["ns"]  # whole, for any decimal mark
    return cell, to_ms


def has_unit(cell: str) -> bool:
    return without_unit(cell.strip(), 0.0)[1] > 0
