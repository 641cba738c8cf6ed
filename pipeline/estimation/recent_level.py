"""Each route's recent level, which a snapshot turns into the links' `current` values.

It is an exponentially weighted moving average for uneven times. With memory τ and a gap Δt:

    w ← 1 + w exp(-Δt / τ),    level ← level + (y - level) / w

Unless it is given, τ is a minute, stretched or cut to hold from 5 to 20 of the route's samples.
In that case the level also starts again after a clear change, which Page's CUSUM finds:

    rise ← max(0, rise + min(z, 5) - 1.5),    z = (y - level) / scale

and likewise for a fall. A sample unlike the one before counts for at most 2.5.

The level that the route has held through passing faults is kept here too.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.prefetch import prefetch_row
from pipeline.algebra.system import System
from pipeline.algebra.tables import Field, RowTable
from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.estimation.recent_loss import RecentFates, count_probes
from pipeline.jit import inlined, kernel

_FEWEST_SAMPLES, _MOST_SAMPLES = 5.0, 20.0  # in a memory that follows the route's rhythm
_GAP_KEPT = 0.95  # at each sample
_OUTLIER = 5.0  # mean absolute deviations
_SLACK, _SPIKE, _CLEAR = 1.5, 2.5, 7.75  # the same; three like outliers in a row are a clear change
_TIGHT = 1 / 8  # of the scale
_SCALE_MEMORY = 64
_SETTLING = 4
_LEAST_WEIGHT = 1e-2
_LASTING = 1000  # samples in a row away from the level that was held


class RecentLevels(RecentFates, RowTable, name="tracking"):
    count = Field(0)
    level = Field(0.0)
    weight = Field(0.0)
    scale = Field(0.0)  # mean absolute deviation
    outlier = Field(0.0)  # the last sample's distance from the level, if it was an outlier
    last_time = Field(math.nan)
    gap = Field(np.float32(0))  # the longest of its recent ones, in seconds
    held = Field(np.float32(math.nan))
    held_from = Field(math.nan)  # NaN if it is the route's first level
    away = Field(np.int32(0))
    latest = Field(math.nan)  # the last two samples
    previous = Field(math.nan)
    rise = Field(np.float32(0))
    fall = Field(np.float32(0))
    calm = Field(math.nan)  # the time of the last sample that was no outlier
    changed_after = Field(math.nan)  # the last clear change came between these times
    changed_by = Field(math.nan)


class LevelTracker:
    """A mean that forgets with time. An outlier counts in full only if the next ones agree."""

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
        count_probes(path, probes[sample], math.isnan(y), ts[sample], path.last_time)
        if math.isnan(y):
            continue
        change = y - path.level
        limit = _OUTLIER * path.scale + 1e-4 * abs(path.level)
        size, before = abs(change), path.outlier
        has_changed = by_rhythm and path.count >= _SETTLING and _has_changed(path, y, limit)
        path.outlier = 0.0
        if size > limit and path.count >= _SETTLING:
            path.outlier, size = change, limit
            agrees = change * before > 0 and not by_rhythm
            change = math.copysign(min(abs(change), abs(before)) if agrees else limit, change)
        else:
            path.calm = ts[sample]
        if path.count:
            path.scale += (size - path.scale) / min(path.count, _SCALE_MEMORY)
        path.count += 1

        age = _age(path, ts[sample] - path.last_time, memory, by_rhythm)
        path.last_time = ts[sample]
        # The divisor is close to exp(age), at a fraction of the cost.
        path.weight = 1.0 + path.weight / (1.0 + age * (1.0 + 0.5 * age))
        path.level += change / path.weight
        if has_changed:
            _start_again(path, y)
        path.previous, path.latest = path.latest, y
        _hold_level(path)


@inlined
def _has_changed(path: Any, y: float, limit: float) -> Any:
    z = _OUTLIER * (y - path.level) / max(limit, 1e-300)
    # When a queue drains its noise goes too, and the scale that it left would hide the fall.
    if abs(y - path.latest) + abs(y - path.previous) < _TIGHT * path.scale:
        z = min(z, 3 * z)
    # Spikes differ from one another, and the samples of a new level do not.
    most = _OUTLIER if abs(y - path.latest) < abs(y - path.level) / 2 else _SPIKE
    z = min(max(z, -most), most)
    path.rise = max(path.rise + z - _SLACK, 0.0)
    path.fall = max(path.fall - z - _SLACK, 0.0)
    return max(path.rise, path.fall) > _CLEAR


@inlined
def _start_again(path: Any, y: float) -> None:
    """From the median of the last three samples."""
    low, high = min(path.latest, path.previous), max(path.latest, path.previous)
    low, middle, high = min(low, y), min(max(low, y), high), max(high, y)
    path.level, path.weight = middle, 3.0
    path.scale = max(path.scale, min(middle - low, high - middle))
    path.rise = path.fall = path.outlier = 0.0
    path.changed_after, path.changed_by, path.calm = path.calm, path.last_time, path.last_time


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
