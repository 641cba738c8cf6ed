"""Figures as text."""

import math

_ROUNDING = 1e-12  # what the algebra leaves of a zero


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    size = abs(value)
    if size < _ROUNDING:
        return "0"
    if size < 1e-6:
        return f"{value:.1e}"
    if size < 1:  # at least two digits that count
        return f"{value:.{max(3, 1 - math.floor(math.log10(size)))}f}"
    return f"{value:,.0f}" if size >= 1e5 else f"{value:.2f}"


def difference(change: float | None, level: float | None) -> str:
    """A change has the decimals of the level that changed, since any more would be noise."""
    if change is None or level is None:
        return "-"
    decimals = figure(level).partition(".")[2]
    return f"{change:z.{len(decimals)}f}" if decimals.isdigit() else figure(change)


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"
