"""How a route learns its normal delay, without learning a fault as normal.

The normal is a moving average of clipped residuals, as in Huber's estimator of location:

    normal ← normal + share · clip(y - normal, ±3 deviations)

It learns from each sample only as that leaves the ring, by when a fault has usually been blamed.
It may rise only the least change above a far slower average, the anchor, so a slow rise shows in
the end as a step does.

Wander, such as a satellite's, is the covariance of successive residuals. Only those under the
normal count, since a habit goes both ways and a fault does not.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.tables import Field, RowTable
from pipeline.arrays import Floats
from pipeline.detection.parameters import RECENT, Parameters
from pipeline.jit import inlined, kernel, shared

_DEVIATION_PER_STEP = 1.3  # for a normal distribution, with clipped steps
_RESOLUTION = 0.02  # of the least: a path timed in whole ms shows no noise at all


class Normals(RowTable, name="delay"):
    count = Field(0)  # delays that the normal rests on
    expected = Field(0.0)  # the normal
    anchor = Field(math.nan)
    normal_from = Field(math.nan)  # when this level became the normal
    scale = Field(np.float32(0))  # the mean distance between successive samples, over √2
    covariance = Field(np.float32(0))
    slow_share = Field(np.float32(0))
    slow_rise = Field(np.float32(0))  # their mean
    low_from = Field(math.nan)
    low_run = Field(np.int32(0))  # samples that have been well under the normal
    unsound = Field(np.int32(0))  # samples in the ring that date from a fault
    tolerant = Field(np.int32(0))  # samples for which a rise under the least is no news
    inherited = Field(False)  # the normal is that of the route which this one replaces
    active = Field(False)  # it is being probed
    gap = Field(np.float32(0))  # the usual seconds between two probes
    detour_from = Field(np.float32(math.nan))  # see detours.py
    last_time = Field(math.nan)
    rows = Field(0)  # delays ever put in the ring
    values = Field(np.zeros(RECENT, np.float32))


@shared
def is_judged(route: Any) -> Any:
    """Like the next four, of one route or of a table of them."""
    return (route.count >= 2 * RECENT) | route.inherited


@shared
def noise_of(route: Any, least: float) -> Any:
    return _DEVIATION_PER_STEP * route.scale + _RESOLUTION * least


@shared
def wander_of(route: Any) -> Any:
    chance = (
        2 * (_DEVIATION_PER_STEP * route.scale) ** 2 / np.sqrt(np.minimum(route.count + 1, 256))
    )
    return np.sqrt(np.maximum(route.covariance - chance, 0))


@shared
def line_of(route: Any, least: float, tuned: Parameters) -> Any:
    """How far over the normal a slow probe is."""
    noise = tuned.noise_line * noise_of(route, least)
    habit = np.maximum(noise, tuned.wander_line * wander_of(route))
    youth = np.logical_not(route.inherited) * (tuned.young_samples / (route.count + 1)) ** 2
    floor = least * (tuned.slight + (route.tolerant > 0) * (1 - tuned.slight))
    return np.maximum(floor, habit * (1 + youth))


@shared
def usual_slow_share(route: Any, rise: Any, tuned: Parameters) -> Any:
    """A habit excuses no probe that is far slower than the slow ones that it was learned from."""
    habit = route.slow_share * (rise <= tuned.clip**2 * route.slow_rise)
    return np.minimum(np.maximum(habit, tuned.least_slow_share), tuned.most_slow_share)


@inlined
def learn_delay(route: Any, y: float, time: float, least: float, tuned: Parameters) -> None:
    place = np.uint64(route.rows) % np.uint64(RECENT)  # far quicker than a signed remainder
    oldest, route.values[place] = route.values[place], y
    route.rows += 1
    route.tolerant = max(route.tolerant - 1, 0)
    if route.unsound:
        route.unsound -= 1
        return
    route.count += 1
    if route.count <= RECENT:
        if route.count == RECENT:
            _begin(route, time, least)
        return
    if route.count == 2 * RECENT:
        route.scale = max(route.scale, _first_scale(route.values))
    following = route.values[np.uint64(route.rows) % np.uint64(RECENT)]
    if route.count < 2 * RECENT and not route.inherited:
        oldest, following = y, route.values[(route.rows - 2) % RECENT]

    noise, young, quick = noise_of(route, least), 1 / route.count, 1 / tuned.noise_memory
    # From sample to sample, so that a shift or a ramp does not pass for noise.
    step = min(abs(oldest - following) * 0.5**0.5, tuned.clip * noise)
    route.scale += (step - route.scale) * max(young, quick)
    rise = oldest - route.expected
    is_slow = rise > tuned.slight * least and rise > line_of(route, least, tuned)
    lasting = tuned.noise_memory * tuned.clip  # or delay that hits few probes would be learned
    route.slow_share += (is_slow - route.slow_share) / min(route.count - RECENT, lasting)
    if is_slow:
        route.slow_rise += (rise - route.slow_rise) / (RECENT if route.slow_rise else 1)
    reach = tuned.clip * (noise + (wander_of(route) if route.covariance > 0 else 0.0))
    is_low = y - route.expected < -max(reach, tuned.slight * least)
    if (is_low or route.low_run) and _is_spell_below(route, is_low, time, tuned):
        return
    residual = min(max(rise, -reach), reach)
    successor = min(max(following - route.expected, -reach), reach)
    product = 2 * residual * successor if residual + successor < 0 else 0.0
    route.covariance += (product - route.covariance) * max(
        young, min(route.gap / tuned.recurrence, quick)
    )

    drift = share = min(route.gap / tuned.normal_seconds, tuned.most_drift)
    if abs(residual) < reach or route.count <= 2 * RECENT:
        share = max(drift, young)
    route.expected += share * residual
    if share > drift and not time - route.normal_from > tuned.normal_seconds:
        route.anchor = route.expected  # the normal is still being found
    route.anchor += (route.expected - route.anchor) * drift / tuned.anchor_slowness
    route.anchor = min(route.anchor, route.expected + least / 2)
    route.expected = min(route.expected, route.anchor + least)


@kernel
def _begin(route: Any, time: float, least: float) -> None:
    middle, route.scale = _median(route.values), _first_scale(route.values)
    if not (route.inherited and middle - route.expected >= least):
        route.expected = route.anchor = middle
    route.normal_from = time


@kernel
def _is_spell_below(route: Any, is_low: bool, time: float, tuned: Parameters) -> bool:
    """A better level becomes the normal only once it has lasted as long as the old one did.

    Otherwise the end of a short spell on a better route would be an alert.
    """
    if not is_low or route.count <= 2 * RECENT:
        route.low_run //= 2  # a spike does not end the spell
        return bool(route.low_run)
    if not route.low_run:
        route.low_from = time
    route.low_run += 1
    needed = min(max(route.low_from - route.normal_from, tuned.shortest_spell), tuned.longest_spell)
    if route.low_run >= RECENT and not time - route.low_from < needed:
        route.expected = route.anchor = _median(route.values)
        route.normal_from, route.low_run = route.low_from, 0
    return True


@kernel
def _median(values: Floats) -> float:
    """By counting: for so few values it is quick, and compiles far sooner than a sort."""
    low, high = -math.inf, math.inf
    for mine in values:
        below = above = 0
        for other in values:
            below += other < mine
            above += other > mine
        if 2 * below < RECENT:
            low = max(low, mine)
        if 2 * above < RECENT:
            high = min(high, mine)
    return (low + high) / 2


@kernel
def _first_scale(values: Floats) -> float:
    """From the third largest step, which a spike does not move and a second level does."""
    first = second = third = 0.0
    for place in range(1, RECENT):
        step = abs(values[place] - values[place - 1])
        first, step = max(first, step), min(first, step)
        second, third = max(second, step), max(third, min(second, step))
    return third / 2
