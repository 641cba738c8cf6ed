"""What each route's latest delays say, against its normal.

The rise is the winsorised mean of the residuals, and its variance is σ² / n, plus the wander and
the doubt about the normal itself.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Records
from pipeline.detection import tuning
from pipeline.detection.baseline import DelayRoutes, noise_of
from pipeline.detection.faults import added_by_faults
from pipeline.detection.rings import is_since, samples_since
from pipeline.detection.tuning import RECENT
from pipeline.detection.watch import Watch
from pipeline.jit import inlined, kernel

_DEVIATION_PER_MEDIAN_DISTANCE = 1.48  # of a normal distribution


class Evidence(NamedTuple):
    rise: Floats  # beyond what the open faults add
    latest: Floats  # the rise in the last sample alone
    precision: Floats  # one over the variance of `rise`; 0 with no samples
    samples: Floats
    needed: Floats  # samples before a rise counts as lasting
    noise: Floats  # the normal noise
    wander: Floats
    unrest: Floats  # the noise now, in multiples of the normal noise


class _Window(NamedTuple):
    """The samples in each route's ring that are recent enough."""

    tamed: Floats  # their winsorised residuals, by place in the ring; 0 for the other places
    kept: Floats  # how many they are
    samples: Floats  # with those that the ring has dropped
    spread: Floats
    noise: Floats


def delay_evidence(watch: Watch, rows: Ints, since: Ints) -> Evidence:
    table = watch.delay.routes.at(rows)
    shadow = added_by_faults(table, watch.delay.faults)
    usual = noise_of(table, watch.delay.least) * (1 + tuning.YOUNG_NOISE_SAMPLES / table.count)
    window = _Window(np.zeros((len(rows), RECENT)), *np.zeros((4, len(rows))))
    _fill(window, table.data, watch.tick, since, shadow, usual, np.empty(RECENT))
    tamed, kept, samples, spread, noise = window

    rise = tamed.sum(axis=1) / np.maximum(kept, 1)
    wander = table.wander * (1 + tuning.YOUNG_WANDER_SAMPLES / table.count)
    precision = kept / (noise**2 + kept * (usual**2 / table.count + wander**2))
    last = table.values[np.arange(len(rows)), (table.rows - 1) % RECENT]
    latest, needed = last - (table.expected + shadow), _samples_needed(table)
    return Evidence(rise, latest, precision, samples, needed, usual, wander, spread / usual)


@kernel
def _fill(
    window: _Window,
    routes: Records,
    tick: int,
    since: Ints,
    shadow: Floats,
    usual: Floats,
    residuals: Floats,  # room to work in
) -> None:
    for i, route in enumerate(routes):
        start, level, kept = max(route.valid_from, since[i]), route.expected + shadow[i], 0
        for place in range(RECENT):
            if is_since(route, place, tick, start):
                residuals[kept] = route.values[place] - level
                kept += 1
        median = _median(residuals, kept)
        for place in range(kept):
            residuals[place] = abs(residuals[place] - median)
        spread = _DEVIATION_PER_MEDIAN_DISTANCE * _median(residuals, kept)

        # A fault brings its own noise, which must not be blamed on the links around it.
        size, (least, most) = abs(median + shadow[i]), tuning.FAULT_NOISE
        noise = max(usual[i], min(max(spread, least * size), most * size))
        low, high = median - tuning.WINSORISE * noise, median + tuning.WINSORISE * noise
        for place in range(RECENT):
            if is_since(route, place, tick, start):
                window.tamed[i, place] = min(max(route.values[place] - level, low), high)
        window.kept[i], window.samples[i] = kept, samples_since(route, tick, start)
        window.spread[i], window.noise[i] = spread, noise


@inlined
def _median(values: Floats, count: int) -> float:
    """Of the first `count`, which it sorts by insertion; 0 if there are none."""
    for end in range(1, count):
        value = values[end]
        for place in range(end):  # without branches, which would mostly be guessed wrong
            values[place], value = min(values[place], value), max(values[place], value)
        values[end] = value
    return float(values[(count - 1) // 2] + values[count // 2]) / 2 if count else 0.0


def _samples_needed(table: DelayRoutes) -> Floats:
    """A route that has shown spikes, as most across the Internet do, has bursts of them too."""
    burst = tuning.LONGEST_BURST_SECONDS / np.maximum(table.gap, 1)
    is_bursty = table.spikes > tuning.BURSTY * table.count
    return np.where(
        is_bursty, burst.clip(tuning.LEAST_SAMPLES, tuning.BURST_SAMPLES), tuning.LEAST_SAMPLES
    )
