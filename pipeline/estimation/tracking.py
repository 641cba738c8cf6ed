"""Each route's recent level, which a snapshot turns into the links' `current` values."""

import math

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.estimation.prefetch import prefetch_row
from pipeline.estimation.system import Arrays, System
from pipeline.jit import kernel

_UNDATED_MEMORY = 20.0  # samples
_OUTLIER = 5.0  # mean absolute deviations
_SCALE_MEMORY = 64
_SETTLING = 4
_LEAST_WEIGHT, _STALE_WEIGHT = 1e-2, 1e-6


class Tracker:
    """A mean that forgets with time. An outlier counts in full only if the next one agrees."""

    def __init__(self, system: System, memory: float) -> None:
        self._memory = memory
        self._routes = system.per_row(
            "tracking", count=0, level=0.0, weight=0.0, scale=0.0, outlier=0.0, last_time=math.nan
        )

    def update(self, route: Ints, value: Floats, ts: Floats) -> None:
        _update(route, value, ts, self._routes.data, self._memory)


def levels(arrays: Arrays, memory: float, fresh: Bools) -> tuple[Floats, Floats]:
    """Each route's level, and how many recent samples stand behind it."""
    age = np.nan_to_num(arrays["clock.now"][0] - arrays["activity.row.measured"])
    weight = arrays["tracking.row.weight"] * np.exp(-np.maximum(age, 0) / memory)
    return arrays["tracking.row.level"], np.where(
        fresh, np.maximum(weight, _LEAST_WEIGHT), _STALE_WEIGHT
    )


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
