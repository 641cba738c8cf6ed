"""How a route learns its normal delay, without learning a fault as normal.

The normal is a moving average of clipped residuals, as in Huber's estimator of location:

    normal ← normal + share · clip(y - normal, ±3 deviations)

It stands still while the route is `troubled`. It may rise only the least change above a far
slower average, the anchor, so a slow rise shows in the end as a step does.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.tables import Field
from pipeline.arrays import Floats
from pipeline.detection import tuning
from pipeline.detection.faults import WatchedRoutes
from pipeline.detection.tuning import RECENT
from pipeline.jit import inlined, kernel, shared


class DelayRoutes(WatchedRoutes, name="delay"):
    """The ring holds the latest delays."""

    count = Field(0)  # samples that the normal rests on
    expected = Field(0.0)  # the normal
    anchor = Field(math.nan)
    normal_from = Field(math.nan)  # when this level became the normal
    scale = Field(0.0)  # the mean distance between successive samples, over √2
    wander = Field(np.float32(0))  # see wander.py
    block_sum = Field(np.float32(math.nan))  # NaN in a block that teaches nothing
    tolerant = Field(np.int32(0))  # samples for which a rise just under the least is no news
    low_run = Field(0)  # samples that have been well under the normal
    low_from = Field(math.nan)
    spikes = Field(np.int32(0))
    in_spike = Field(False)
    detour_from = Field(np.float32(math.nan))  # the normal of the route that this one replaces
    values = Field(np.zeros(RECENT, np.float32))


@shared
def noise_of(route: Any, least: float) -> Any:
    """The deviation from sample to sample, of one route or of a table of them."""
    return tuning.DEVIATION_PER_SCALE * route.scale + tuning.LEAST_DEVIATION * least


@inlined
def learn_delay(route: Any, y: float, now: float, least: float, troubled: bool) -> None:
    """Call it once the sample is in the ring, and before the route's time is moved on."""
    route.count += 1
    if route.count == RECENT:
        route.expected = _median(route.values, 0.0, False)
        route.scale = 1.2 * _median(route.values, route.expected, True)  # as a mean distance
        route.normal_from = now
    if route.count <= RECENT:
        return
    noise = noise_of(route, least)
    residual, reach = y - route.expected, tuning.CLIP * (noise + route.wander)
    wild = residual > tuning.SPIKE * noise and route.count > tuning.WARM
    if route.in_spike and not wild and not troubled:
        route.spikes += 1
    route.in_spike = wild
    if troubled:
        return

    # From sample to sample, so that a shift or a ramp does not pass for noise.
    step = min(abs(y - route.values[(route.rows - 2) % RECENT]) * 0.5**0.5, tuning.CLIP * noise)
    route.scale += (step - route.scale) / min(route.count, tuning.SCALE_MEMORY)
    if route.count > tuning.WARM and _is_spell_below(route, residual, reach, now, least):
        return
    drift = share = _drift(now - route.last_time)
    if abs(residual) < reach or route.count <= tuning.WARM:
        share = max(drift, 1.0 / route.count)
    route.expected += share * min(max(residual, -reach), reach)
    if share > drift and not now - route.normal_from > tuning.NORMAL_SECONDS:
        route.anchor = route.expected  # the normal is still being found
    route.anchor += (route.expected - route.anchor) * drift / tuning.ANCHOR_SLOWNESS
    route.expected = min(route.expected, route.anchor + least)


@inlined
def _is_spell_below(route: Any, residual: float, reach: float, now: float, least: float) -> bool:
    """A better level becomes the normal only once it has lasted as long as the old one did.

    Otherwise the end of a short spell on a better route would be an alert.
    """
    if residual > -max(reach, tuning.CLEAR * least):
        route.low_run //= 2  # a spike does not end the spell
        return False
    if not route.low_run:
        route.low_from = now
    route.low_run += 1
    lasted, old_level_lasted = now - route.low_from, route.low_from - route.normal_from
    if math.isnan(lasted):
        settled = route.low_run >= min(route.count / 2, 1 / tuning.UNDATED_DRIFT)
    else:
        shortest, longest = tuning.SETTLED_LOW_SECONDS
        settled = lasted >= min(max(old_level_lasted, shortest), longest)
    if settled and route.low_run >= RECENT:
        route.expected = route.anchor = _median(route.values, 0.0, False)
        route.normal_from, route.low_run = route.low_from, 0
        route.valid_from = route.last_tick
    return True


@inlined
def _drift(seconds: float) -> float:
    """The share of a sample in the normal level. It is never so large as to absorb a step."""
    if math.isnan(seconds):
        return tuning.UNDATED_DRIFT
    return min(max(seconds, 0.0) * (1 / tuning.NORMAL_SECONDS), tuning.MOST_DRIFT)


@kernel
def _median(values: Floats, centre: float, of_distances: bool) -> float:
    """By counting: for so few values it is quick, and compiles far sooner than a sort."""
    low, high = -math.inf, math.inf
    for i in range(RECENT):
        mine = abs(values[i] - centre) if of_distances else values[i] - centre
        below = above = 0
        for j in range(RECENT):
            other = abs(values[j] - centre) if of_distances else values[j] - centre
            below += other < mine
            above += other > mine
        if 2 * below < RECENT:
            low = max(low, mine)
        if 2 * above < RECENT:
            high = min(high, mine)
    return (low + high) / 2
