"""Each route's median in bounded memory, by the remedian of Rousseeuw and Bassett.

Every 11 samples give way to their median, every 11 such medians to theirs, and so on. The digits
of the count in base 11 say how full each tier is. The top tier is a ring, so the median is of a
route's latest 1.8 million samples or so.
"""

import math

import numpy as np

from pipeline.algebra.prefetch import prefetch_row
from pipeline.algebra.system import System
from pipeline.algebra.tables import Arrays, Field, RowTable
from pipeline.arrays import Floats, Ints, Records
from pipeline.jit import inlined, kernel

_BASE = 11
_UPPER_TIERS = 5
_TOP = _UPPER_TIERS - 1


class LatestSamples(RowTable, name="median"):
    """The lowest tier. It is kept apart, because ten samples in eleven touch nothing else."""

    count = Field(0)
    values = Field(np.zeros(_BASE, np.float32))


class _UpperTiers(RowTable, name="remedian"):
    values = Field(np.zeros((_UPPER_TIERS, _BASE), np.float32))


class Remedian:
    def __init__(self, system: System) -> None:
        self._latest, self._upper = system.attach(LatestSamples), system.attach(_UpperTiers)

    def update(self, route: Ints, value: Floats) -> None:
        _update(route, value, self._latest.data, self._upper.data)


def route_medians(arrays: Arrays) -> Floats:
    """Each route's median in an exported system; NaN for one that has no samples."""
    latest, upper = LatestSamples.saved(arrays), _UpperTiers.saved(arrays)
    medians, most = np.full(len(latest.count), np.nan), _BASE * (_UPPER_TIERS + 1)
    scratch = np.zeros(most, np.float32), np.zeros(most, np.int32)
    _finish(latest.count, latest.values, upper.values, *scratch, medians)
    return medians


@kernel
def _update(route: Ints, value: Floats, latest: Records, upper: Records) -> None:
    for sample in range(len(route)):
        prefetch_row(latest, route, sample)
        if math.isnan(value[sample]):
            continue
        path = latest[route[sample]]
        path.values[path.count % _BASE] = value[sample]
        path.count += 1
        if path.count % _BASE:
            continue
        tiers = upper[route[sample]].values
        median, arrivals = _middle(path.values), path.count // _BASE
        for tier in range(_UPPER_TIERS):
            tiers[tier, (arrivals - 1) % _BASE] = median
            if arrivals % _BASE:
                break
            median, arrivals = _middle(tiers[tier]), arrivals // _BASE


@inlined
def _middle(values: Floats) -> float:
    """By counting, which has no branches to mispredict."""
    middle = np.float32(-np.inf)
    for i in range(_BASE):
        below = 0
        for j in range(_BASE):
            below += values[j] < values[i]
        middle = max(middle, values[i] if 2 * below < _BASE else middle)
    return float(middle)


@kernel
def _finish(
    counts: Ints, latest: Records, upper: Records, values: Records, weights: Ints, medians: Floats
) -> None:
    """Each value that is still held weighs as many samples as it stands for."""
    for row in range(len(counts)):
        held, arrivals, weight = counts[row] % _BASE, counts[row], 1
        for slot in range(held):
            values[slot], weights[slot] = latest[row, slot], weight
        for tier in range(_UPPER_TIERS):
            arrivals, weight = arrivals // _BASE, weight * _BASE
            for slot in range(min(arrivals, _BASE) if tier == _TOP else arrivals % _BASE):
                values[held], weights[held] = upper[row, tier, slot], weight
                held += 1
        if held:
            medians[row] = _weighted_median(values, weights, held)


@inlined
def _weighted_median(values: Records, weights: Ints, held: int) -> float:
    low, high = -math.inf, math.inf
    for i in range(held):
        below = above = total = 0
        for j in range(held):
            below += weights[j] * (values[j] < values[i])
            above += weights[j] * (values[j] > values[i])
            total += weights[j]
        if 2 * below < total:
            low = max(low, values[i])
        if 2 * above < total:
            high = min(high, values[i])
    return (low + high) / 2
