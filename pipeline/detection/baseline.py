"""How a route learns its normal delay and loss, without learning a fault as normal.

The normal is a moving average with clipped residuals, as in Huber's estimator of location:

    expected ← expected + share · clip(y - expected, ±3 deviations)

Noise is learned from successive differences. `covered` says that a link of the route is under
suspicion or has an incident; the normal then stands still.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.tables import Field, RowTable
from pipeline.arrays import Floats
from pipeline.detection import tuning
from pipeline.detection.tuning import RECENT
from pipeline.jit import inlined, kernel


class DelayBaselines(RowTable, name="delay"):
    """A tick numbers a sample within the whole stream. The rings keep its low 32 bits."""

    count = Field(0)
    expected = Field(0.0)  # the normal, plus the open incidents on its links
    scale = Field(0.0)
    low_run = Field(0)  # samples in a row under the normal
    high_time = Field(math.nan)  # when that run began
    settles_at = Field(0)  # the value of `rows` by which `scale` has learned a new level's noise
    spikes = Field(np.int32(0))
    in_spike = Field(False)
    gap = Field(np.float32(0))  # seconds between the last two samples
    last_time = Field(math.nan)
    valid_from = Field(0)  # the tick from which samples can be compared with `expected`
    rows = Field(0)  # samples ever put in the ring
    values = Field(np.zeros(RECENT, np.float32))
    ticks = Field(np.zeros(RECENT, np.uint32))


class LossBaselines(RowTable, name="loss"):
    """The ring holds the ticks of lost probes. Delivered ones are in the ring of delays."""

    count = Field(0)
    expected = Field(0.0)
    last_time = Field(math.nan)
    valid_from = Field(0)
    rows = Field(0)
    lost = Field(0)
    delivered = Field(0)
    ticks = Field(np.zeros(RECENT, np.uint32))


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
        share = max(probes / path.count, _drift(now - path.last_time) * tuning.LOSS_DRIFT)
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
        path.scale = tuning.SCALE_PER_MEDIAN_DISTANCE * _median(path.values, path.expected, True)
    elif path.count > RECENT:
        residual, reach, share = y - path.expected, tuning.CLIP * deviation, 1.0 / path.count
        wild = residual > tuning.SPIKE * deviation and path.count > tuning.WARM
        path.spikes += path.in_spike and not wild and not covered
        path.in_spike = wild
        # From sample to sample, so that a shift or a ramp does not pass for noise.
        path.scale += max(share, 1.0 / tuning.SCALE_MEMORY) * (
            min(step * 0.5**0.5, reach) - path.scale
        )
        if not covered:
            typical = abs(residual) < reach or path.count <= tuning.WARM
            share = max(share * typical, _drift(now - path.last_time))
            path.expected += share * min(max(residual, -reach), reach)
            path.low_run = path.low_run + 1 if residual < -tuning.LOW * deviation else 0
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
    if samples >= tuning.SETTLED_LOW_SAMPLES and not seconds < tuning.SETTLED_LOW_SECONDS:
        return True
    return samples >= RECENT and seconds >= tuning.SLOWLY_SETTLED_LOW_SECONDS


@inlined
def _drift(seconds: float) -> float:
    """The share of a sample in the normal level. It is never so large as to absorb a step."""
    if math.isnan(seconds):
        return tuning.UNDATED_DRIFT
    return min(seconds * (1 / tuning.NORMAL_SECONDS), tuning.MOST_DRIFT)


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
