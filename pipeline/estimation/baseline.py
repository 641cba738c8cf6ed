"""How a route learns its normal delay and loss, without learning a fault as normal.

`covered` says that a link of the route is under suspicion or has an incident.
"""

import math
from typing import Any

from pipeline.arrays import Floats
from pipeline.jit import inlined, kernel

RECENT = 12  # samples kept for each route
WARM = 24  # samples before a route is trusted
_CLIP = 3.0  # deviations
SCALE_MEMORY = 128
_NORMAL_SECONDS = 3600.0  # how slowly a route's normal follows drift
_SPIKE = 8.0  # deviations


@inlined
def learn_loss(path: Any, lost: bool, probes: int, now: float, tick: int, covered: bool) -> None:
    if lost:
        path.ticks[path.rows % RECENT] = tick
        path.rows += 1
        path.lost += probes
    else:
        path.delivered += probes
    path.count += probes
    if not covered and (lost or path.expected != 0):
        share = max(probes / path.count, _drift(now - path.last_time) / 4)
        path.expected += share * (lost - path.expected)
    path.last_time = now


@inlined
def learn_delay(
    path: Any, y: float, deviation: float, now: float, tick: int, covered: bool
) -> None:
    slot = path.rows % RECENT
    step = abs(y - path.values[slot - 1])
    path.values[slot], path.ticks[slot] = y, tick
    path.rows += 1
    path.count += 1
    if path.count == RECENT:
        path.expected = _median(path.values, 0.0, False)
        path.scale = 1.2 * _median(path.values, path.expected, True)
    elif path.count > RECENT:
        residual, reach, share = y - path.expected, _CLIP * deviation, 1.0 / path.count
        wild = residual > _SPIKE * deviation and path.count > WARM
        path.spikes += path.in_spike and not wild and not covered
        path.in_spike = wild
        # From sample to sample, so that a shift or a ramp does not pass for noise.
        path.scale += max(share, 1.0 / SCALE_MEMORY) * (min(step * 0.5**0.5, reach) - path.scale)
        if not covered:
            typical = abs(residual) < reach or path.count <= WARM
            share = max(share * typical, _drift(now - path.last_time))
            path.expected += share * min(max(residual, -reach), reach)
            path.low_run = (path.low_run + 1) * (residual < -0.5 * deviation)
            if not path.low_run:
                path.high_time = now
            elif _has_settled_lower(path.low_run, now - path.high_time):
                path.expected, path.low_run = _median(path.values, 0.0, False), 0
                path.valid_from = tick
    path.gap = now - path.last_time if now > path.last_time else 0.0
    path.last_time = now


@inlined
def _has_settled_lower(samples: int, seconds: float) -> bool:
    """A short dip must not become the normal level, or its end would be an alert."""
    return (samples >= 40 and not seconds < 300) or (samples >= RECENT and seconds >= 3 * 3600)


@inlined
def _drift(seconds: float) -> float:
    """The share of a sample in the normal level. It is never so large as to absorb a step."""
    return 1.0 / 1024 if math.isnan(seconds) else min(seconds * (1 / _NORMAL_SECONDS), 1.0 / 64)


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
