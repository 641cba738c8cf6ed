"""A path whose delays become a thousand or a million times larger or smaller."""

import math
from typing import Any

import numpy as np

from pipeline.jit import inlined

FIELDS = [
    ("level", np.float64),
    ("at_level", np.int64),  # samples behind it
    ("strays", np.int64),  # samples in a row that are far from it
    ("stray_sum", np.float64),
    ("pair", np.int32),  # the first code that has the same source and target
    ("is_announcement", np.bool_),
    ("is_announced", np.bool_),  # so a prober writes its records, and that keeps to one unit
]

_FAR = 200.0  # times the level
_LEAST_SAMPLES = 6  # on each side of a jump
_LEVEL_GAIN = 1 / 8
_TOLERANCE = 0.08  # in powers of a thousand: a factor of 1.7


@inlined
def level_before_jump(route: Any, value: float) -> float:
    """Counts a positive value. Gives 0 unless it completes a jump."""
    level: float = route.level
    if level < value * _FAR and value < level * _FAR:
        route.level += _LEVEL_GAIN * (value - level)
        route.at_level += 1
        route.strays, route.stray_sum = 0, 0.0
        return 0.0
    route.strays += 1
    route.stray_sum += value
    is_settled = route.at_level >= _LEAST_SAMPLES
    if is_settled and route.strays < _LEAST_SAMPLES:
        return 0.0
    mean = route.stray_sum / route.strays
    route.level, route.at_level, route.strays, route.stray_sum = mean, 1, 0, 0.0
    if not is_settled:
        return 0.0
    power = math.log10(mean / level) / 3
    return level if round(power) != 0 and abs(power - round(power)) < _TOLERANCE else 0.0
