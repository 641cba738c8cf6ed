"""Each route's recent level, which a snapshot turns into the links' `current` values.

It is an exponentially weighted moving average for uneven times. With memory τ and a gap Δt:

    w ← 1 + w exp(-Δt / τ),    level ← level + (y - level) / w
"""

import math

import numpy as np

from pipeline.algebra.prefetch import prefetch_row
from pipeline.algebra.system import System
from pipeline.algebra.tables import Field, RowTable
from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.jit import kernel

_UNDATED_MEMORY = 20.0  # samples
_OUTLIER = 5.0  # mean absolute deviations
_SCALE_MEMORY = 64
_SETTLING = 4
_LEAST_WEIGHT, _STALE_WEIGHT = 1e-2, 1e-6


class RecentLevels(RowTable, name="tracking"):
    count = Field(0)
    level = Field(0.0)
    weight = Field(0.0)
    scale = Field(0.0)  # mean absolute deviation
    outlier = Field(0.0)  # the last sample's distance from the level, if it was an outlier
    last_time = Field(math.nan)


class LevelTracker:
    """A mean that forgets with time. An outlier counts in full only if the next one agrees."""

    def __init__(self, system: System, memory: float) -> None:
        self._memory = memory
        self._routes = system.attach(RecentLevels)

    def update(self, route: Ints, value: Floats, ts: Floats) -> None:
        _update(route, value, ts, self._routes.data, self._memory)


def recent_weights(routes: RecentLevels, age: Floats, memory: float, fresh: Bools) -> Floats:
    """How many recent samples stand behind each level, `age` seconds after the last one."""
    weight = routes.weight * np.exp(-np.maximum(np.nan_to_num(age), 0) / memory)
    return np.where(fresh, np.maximum(weight, _LEAST_WEIGHT), _STALE_WEIGHT)


@kernel
def _update(route: Ints, value: Floats, ts: Floats, routes: Records, memory: float) -> None:
    rate = 1.0 / memory
    for sample in range(len(route)):
        prefetch_row(routes, route, sample)
        y = value[sample]
        if math.isnan(y):
            continue
        path = routes[route[sample]]
        change = y - path.level
        limit = _OUTLIER * path.scale + 1e-4 * abs(path.level)
        size, before = abs(change), path.outlier
        path.outlier = 0.0
        if size > limit and path.count >= _SETTLING:
            path.outlier, size = change, limit
            confirmed = min(abs(change), abs(before)) if change * before > 0 else limit
            change = math.copysign(confirmed, change)
        if path.count:
            path.scale += (size - path.scale) / min(path.count, _SCALE_MEMORY)
        path.count += 1

        age = (ts[sample] - path.last_time) * rate
        age = 1.0 / _UNDATED_MEMORY if math.isnan(age) else max(age, 0.0)
        path.last_time = ts[sample]
        # The divisor is close to exp(age), at a fraction of the cost.
        path.weight = 1.0 + path.weight / (1.0 + age * (1.0 + 0.5 * age))
        path.level += change / path.weight
