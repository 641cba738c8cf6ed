"""A path that used to vary, and now repeats one delay to the last digit."""

from typing import Any

import numpy as np

from pipeline.jit import inlined

FIELDS = [
    ("last", np.float64),
    ("last_step", np.float64),
    ("run", np.int32),  # repeats of the last delay
    ("turns", np.int64),  # from rising to falling or back, as noise has and a ramp has not
    ("ties", np.int64),  # repeats before this run
    ("has_fine_steps", np.bool_),
    ("is_steady", np.bool_),  # it had a long run that was no surprise
]

_RUN = 30
_LEAST_TURNS = 20
_TURNS_PER_TIE = 10
_FINE_STEP_MS = 0.05  # a coarser timer repeats itself on any quiet path
_ROUNDING_MS = 1e-6


@inlined
def has_frozen(route: Any, value: float) -> bool:
    """Counts a delay."""
    step, route.last = value - route.last, value
    if step:
        route.ties += route.run
        route.run = 0
        if abs(step) > _ROUNDING_MS:
            route.turns += step * route.last_step < 0
            route.has_fine_steps |= abs(step) < _FINE_STEP_MS
            route.last_step = step
        return False
    route.run += 1
    if route.run != _RUN or route.is_steady:
        return False
    was_noisy = route.turns >= max(_LEAST_TURNS, _TURNS_PER_TIE * route.ties)
    route.is_steady = not was_noisy
    # Some tools print fewer decimals of a longer delay.
    has_microseconds = abs(value * 100 - np.rint(value * 100)) > 0.01
    return bool(was_noisy and route.has_fine_steps and has_microseconds)
