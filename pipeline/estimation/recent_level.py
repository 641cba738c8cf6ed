"""Each route's recent level, which a snapshot turns into the links' `current` values.

It is an exponentially weighted moving average for uneven times. With memory τ and a gap Δt:

    w ← 1 + w exp(-Δt / τ),    level ← level + (y - level) / w

Unless it is given, τ is a minute, stretched or cut to hold from 5 to 20 of the route's samples.
The recent counts of probes delivered and lost are kept here too, and the level that the route has
held through passing faults.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.prefetch import prefetch_row
from pipeline.algebra.system import System
from pipeline.algebra.tables import Field, RowTable
from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.jit import inlined, kernel

_FEWEST_SAMPLES, _MOST_SAMPLES = 5.0, 20.0  # in a memory that follows the route's rhythm
_GAP_KEPT = 0.95  # at each sample
_PROBE_KEPT = 1 - 1 / 50  # at each probe; a share needs more of them than a level does
_FORGOTTEN = 0.01  # of a probe
_OUTLIER = 5.0  # mean absolute deviations
_SCALE_MEMORY = 64
_SETTLING = 4
_LEAST_WEIGHT = 1e-2
_LASTING = 1000  # samples in a row away from the level that was held


class RecentLevels(RowTable, name="tracking"):
    count = Field(0)
    level = Field(0.0)
    weight = Field(0.0)
    scale = Field(0.0)  # mean absolute deviation
    outlier = Field(0.0)  # the last sample's distance from the level, if it was an outlier
    last_time = Field(math.nan)
    gap = Field(np.float32(0))  # the longest of its recent ones, in seconds
    delivered = Field(np.float32(0))
    lost = Field(np.float32(0))
    held = Field(np.float32(math.nan))
    held_from = Field(math.nan)  # NaN if it is the route's first level
    away = Field(np.int32(0))


class LevelTracker:
    """A mean that forgets with time. An outlier counts in full only if the next one agrees."""

    def __init__(self, system: System, memory: float, by_rhythm: bool) -> None:
        self._options = memory, by_rhythm
        self._routes = system.attach(RecentLevels)

    def update(self, route: Ints, value: Floats, probes: Ints, late: Bools, ts: Floats) -> None:
        _update(route, value, probes, late, ts, self._routes.data, *self._options)


def recent_weights(routes: RecentLevels, age: Floats, memory: float, by_rhythm: bool) -> Floats:
    """How many recent samples stand behind each level, `age` seconds after the last one."""
    span = np.maximum(memory, _FEWEST_SAMPLES * routes.gap) if by_rhythm else memory
    weight: Floats = routes.weight * np.exp(-np.maximum(np.nan_to_num(age), 0) / span)
    return np.maximum(weight, _LEAST_WEIGHT)


@kernel
def _update(
    route: Ints,
    value: Floats,
    probes: Ints,
    late: Bools,
    ts: Floats,
    routes: Records,
    memory: float,
    by_rhythm: bool,
) -> None:
    for sample in range(len(route)):
        prefetch_row(routes, route, sample)
        if late[sample]:
            continue
        y, path = value[sample], routes[route[sample]]
        _count_probes(path, probes[sample], math.isnan(y))
        if math.isnan(y):
            continue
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

        age = _age(path, ts[sample] - path.last_time, memory, by_rhythm)
        path.last_time = ts[sample]
        # The divisor is close to exp(age), at a fraction of the cost.
        path.weight = 1.0 + path.weight / (1.0 + age * (1.0 + 0.5 * age))
        path.level += change / path.weight
        _hold_level(path)


@inlined
def _hold_level(path: Any) -> None:
    is_near = abs(path.level - path.held) <= path.scale + 1e-4 * abs(path.level)
    path.away = 0 if is_near else path.away + 1
    if path.count <= _MOST_SAMPLES:
        path.held = path.level
    elif path.away >= _LASTING:
        path.held, path.held_from, path.away = path.level, path.last_time, 0


@inlined
def _age(path: Any, gap: float, memory: float, by_rhythm: bool) -> Any:
    """The gap before a sample, in memories."""
    if math.isnan(gap):
        return 1 / _MOST_SAMPLES
    if not by_rhythm:
        return max(gap, 0.0) / memory
    # The earlier gaps set the memory, so that an outage is not taken for the rhythm.
    span = max(memory, _FEWEST_SAMPLES * path.gap)
    path.gap = max(gap, _GAP_KEPT * path.gap, 1e-9)
    return max(gap / span, 1 / _MOST_SAMPLES)


@inlined
def _count_probes(path: Any, probes: int, were_lost: bool) -> None:
    kept, added = _PROBE_KEPT, 1.0
    if probes != 1:
        kept = math.pow(_PROBE_KEPT, float(probes))
        added = (1 - kept) / (1 - _PROBE_KEPT)
    delivered, lost = kept * path.delivered, kept * path.lost
    path.delivered = (delivered if delivered > _FORGOTTEN else 0.0) + added * (not were_lost)
    path.lost = (lost if lost > _FORGOTTEN else 0.0) + added * were_lost
