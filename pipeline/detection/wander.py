"""How far a route's level moves by habit, as a satellite's does.

Noise from sample to sample averages out, and wander does not. It is measured as the Hadamard
deviation of block means m, at several block lengths:

    |m₀ - 2 m₁ + m₂| / √6

A steady ramp adds nothing to that. The wander is the largest of them, less what noise explains.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.tables import Field, RowTable
from pipeline.detection import tuning
from pipeline.detection.baseline import noise_of
from pipeline.detection.tuning import BLOCK, BLOCK_GROWTH, RECENT, TIME_SCALES
from pipeline.jit import inlined, kernel


class Blocks(RowTable, name="wander"):
    """Each field has an entry for each block length. A block with a fault in it is NaN."""

    last = Field(np.full(TIME_SCALES, math.nan, np.float32))
    before_last = Field(np.full(TIME_SCALES, math.nan, np.float32))
    total = Field(np.zeros(TIME_SCALES, np.float32))  # towards the next longer block
    taught = Field(np.zeros(TIME_SCALES, np.uint8))
    deviation = Field(np.zeros(TIME_SCALES, np.float32))


@inlined
def add_to_block(route: Any, y: float, least: float) -> None:
    """Call it once the sample is in the ring. One wild sample is a spike, and two are a fault."""
    highest = route.expected + _reach(route, least)
    is_fault = min(y, route.values[(route.rows - 2) % RECENT]) > highest
    route.block_sum += math.nan if is_fault or route.count <= RECENT else min(y, highest)


@inlined
def _reach(route: Any, least: float) -> float:
    return float(max(tuning.HABIT_REACH * (noise_of(route, least) + route.wander), 2 * least))


@kernel
def close_block(route: Any, blocks: Any, least: float) -> None:
    """Learn from the route's last BLOCK samples."""
    mean, noise = route.block_sum / BLOCK, noise_of(route, least)
    route.block_sum = 0.0
    if mean < route.expected - _reach(route, least):  # a spell on another route
        mean = math.nan
    length, wander, is_whole = BLOCK, 0.0, True
    for scale in range(TIME_SCALES):
        if length > BLOCK and length * route.gap > tuning.LONGEST_BLOCK_SECONDS:
            break
        if is_whole:
            _learn(blocks, scale, mean, noise)
            blocks.total[scale] += mean
            is_whole = route.rows % (length * BLOCK_GROWTH) == 0
            if is_whole:
                mean, blocks.total[scale] = blocks.total[scale] / BLOCK_GROWTH, 0.0
        # Twice the noise's part, since both figures are rough.
        wander = max(wander, blocks.deviation[scale] ** 2 - 2 * noise**2 / length)
        length *= BLOCK_GROWTH
    route.wander = math.sqrt(wander)


@kernel
def _learn(blocks: Any, scale: int, mean: float, noise: float) -> None:
    bend = abs(mean - 2 * blocks.last[scale] + blocks.before_last[scale]) / math.sqrt(6)
    blocks.before_last[scale], blocks.last[scale] = blocks.last[scale], mean
    if not math.isnan(bend):
        known = blocks.deviation[scale]
        taught = tuning.DEVIATION_PER_SCALE * min(bend, tuning.CLIP * max(noise, known))
        blocks.taught[scale] = min(blocks.taught[scale] + 1, tuning.WANDER_MEMORY)
        blocks.deviation[scale] += (taught - known) / (blocks.taught[scale] + 1)
