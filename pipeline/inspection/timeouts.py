"""Timeouts written as a number: 0 or -1, or one large number that keeps coming."""

import math
from typing import Any

import numpy as np

from pipeline.jit import inlined

FIELDS = [
    ("replies", np.int64),
    ("least", np.float64),  # of the replies
    ("smalls", np.int64),  # how many read 0 or -1
    ("large", np.float64),  # the number under suspicion
    ("repeats", np.int64),
    ("spells", np.int64),  # unbroken runs of it
    ("previous", np.float64),
]

_LEAST_REPLIES = 10
_LEAST_SMALLS = 2
_LEAST_TIMEOUT_MS = 500.0
_LEAST_REPEATS = 5
_NEIGHBOUR = 0.02  # a real delay has others within this share of it
_REPEATS_PER_NEIGHBOUR = 20


@inlined
def is_small(value: float) -> bool:
    return value == 0 or value == -1


@inlined
def small_is_timeout(route: Any) -> bool:
    """Counts a 0 or a -1. It is honest where replies come within two ticks of the timer."""
    route.smalls += 1
    if route.smalls < _LEAST_SMALLS or route.replies < _LEAST_REPLIES:
        return False
    microseconds = round(route.least * 1000)
    return bool(microseconds > 2 * math.gcd(microseconds, 1000))


@inlined
def large_is_timeout(route: Any, value: float) -> bool:
    """Counts any other value."""
    begins_spell, route.previous = value != route.previous, value
    if value < _LEAST_TIMEOUT_MS or value != route.large:
        if route.replies == 0 or value < route.least:
            route.least = value
        route.replies += 1
        if value >= _LEAST_TIMEOUT_MS * (1 - _NEIGHBOUR):
            _weigh_rival(route, value)
        return False
    route.repeats += 1
    route.spells += begins_spell
    # A timer of whole milliseconds repeats real delays too, so it needs more evidence.
    deliberate = (
        route.least != math.floor(route.least)
        or route.spells >= _LEAST_REPEATS
        or (_is_round(int(value)) and route.repeats >= _REPEATS_PER_NEIGHBOUR)
    )
    stands_out = value > 2 * route.least or route.replies == 1
    return bool(route.repeats >= _LEAST_REPEATS and deliberate and stands_out)


@inlined
def _weigh_rival(route: Any, value: float) -> None:
    if abs(value - route.large) < _NEIGHBOUR * route.large:
        route.repeats -= _REPEATS_PER_NEIGHBOUR
    elif value == math.floor(value) and (route.repeats <= 1 or value > route.large):
        route.large, route.repeats, route.spells = value, 1, 1


@inlined
def _is_round(number: int) -> bool:
    """Such as 1500, 9999 or 65535."""
    return number % 50 == 0 or number % 1000 == 999 or number & (number + 1) == 0
