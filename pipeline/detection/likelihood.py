"""How well a fault of some size, on a suspect's routes, explains what they have shown.

Hits are binomial. A loss adds its hazard to the route's. A delay of mean μ makes a share μ / h of
probes slow, where h is the rise of a slow one. A delay is also held to the route's level, with a
noise that grows with the fault, which tells apart two faults that share routes.

A fault may hurt all of a suspect's flows or, at a price, only some.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.algebra.system import Rows
from pipeline.arrays import Floats, Ints
from pipeline.detection.faults import DEAD
from pipeline.detection.observe import Seen
from pipeline.jit import inlined, kernel

SHARES = 1.0, 0.5, 0.2  # of a suspect's flows that are hurt
_FINEST_STEP = 1.02


class Fits(NamedTuple):
    """For each candidate, the best fault that could be added on it."""

    gain: Floats
    size: Floats
    share: Floats
    margin: Floats  # by which "all of its flows" beats "some"

    @classmethod
    def blank(cls, count: int) -> "Fits":
        return cls(*np.zeros((4, count)))


@kernel
def fit(
    candidates: Ints,
    sets: Rows,
    some_cost: Floats,  # for each; infinite if it can only hurt all of its flows
    seen: Seen,
    explained: Floats,
    likelihood: Floats,  # of each route, with what is explained so far
    smallest: float,
    fits: Fits,
) -> int:
    """Returns the work done, as a count of routes weighed."""
    work = 0
    for candidate in candidates:
        first, last = sets.start[candidate], sets.start[candidate + 1]
        rows, weights = sets.column[first:last], sets.weight[first:last]
        fits.gain[candidate], fits.margin[candidate], flows, whole = -math.inf, math.inf, 0.0, 0.0
        for row in rows:
            flows += seen.flow[row]
        for share in SHARES:
            if share < 1 and (flows * share < 0.99 or math.isinf(some_cost[candidate])):
                break
            size, step = max(_first_guess(rows, weights, seen, explained, share), smallest), 2.0
            gain = _gain(rows, weights, seen, explained, likelihood, size, share)
            # Uphill, with steps that shrink. A fit that is far from useful is left rough.
            while abs(math.log(step)) > math.log(_FINEST_STEP if gain > 0 else 1.5):
                other, work = -math.inf, work + len(rows)
                if size * step >= smallest and (gain > 0 or step < 1):
                    other = _gain(rows, weights, seen, explained, likelihood, size * step, share)
                if other > gain + 0.01:
                    size, gain = size * step, other
                else:
                    step = 1 / step if step > 1 else step**-0.4
            if share < 1:
                gain -= some_cost[candidate]
                fits.margin[candidate] = min(fits.margin[candidate], whole - gain)
            else:
                whole = gain
            if gain > fits.gain[candidate]:
                fits.gain[candidate], fits.size[candidate], fits.share[candidate] = (
                    gain,
                    size,
                    share,
                )
    return work


@kernel
def weigh(rows: Ints, seen: Seen, sizes: Floats, found: Floats) -> None:
    """The log likelihood of each of these routes, if it has trouble of that size."""
    for i, row in enumerate(rows):
        found[i] = _log_likelihood(seen, row, sizes[i])


@inlined
def _first_guess(rows: Ints, weights: Floats, seen: Seen, explained: Floats, share: float) -> float:
    total = count = 1e-9
    for i, row in enumerate(rows):
        weight = seen.probes[row] if share == 1 else seen.hits[row]
        total += weight * (seen.level[row] - explained[row]) / weights[i]
        count += weight
    return total / count


@kernel
def _gain(
    rows: Ints,
    weights: Floats,
    seen: Seen,
    explained: Floats,
    likelihood: Floats,
    size: float,
    share: float,
) -> float:
    hurt, spared = math.log(share), math.log1p(-share)
    total = 0.0
    for i, row in enumerate(rows):
        if seen.probes[row]:
            gain = _log_likelihood(seen, row, explained[row] + weights[i] * size) - likelihood[row]
            total += max(gain + seen.flow[row] * hurt, seen.flow[row] * spared)
    return total


@inlined
def _log_likelihood(seen: Seen, row: int, size: float) -> float:
    hazard, misfit = min(size, DEAD), 0.0
    if seen.typical[row]:
        slow = min(size / seen.typical[row], 1.0)
        hazard = slow / (1 - 0.7 * slow)  # close to -ln(1 - slow), but never certain
        variance = seen.variance[row] + seen.relative[row] * max(size, seen.level[row]) ** 2
        misfit = (seen.level[row] - size) ** 2 / (2 * variance)
    total = -(seen.trials[row] - seen.events[row]) * hazard - misfit
    if seen.events[row]:
        total += seen.events[row] * math.log(1 - (1 - seen.usual[row]) * math.exp(-hazard))
    return float(total)
