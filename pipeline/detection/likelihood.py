"""How well a fault of some size, on a suspect's routes, explains what they have shown.

Hits are binomial. A loss adds its hazard to the route's. A delay of mean μ makes a share μ / h of
probes slow, where h is the rise of a slow one. A delay is also held to the route's level, with a
noise that grows with the fault, which tells apart two faults that share routes.

A fault may hurt all of a suspect's flows or, at a price, only some. Both ends' probes of one
flow are then hurt or spared together.
"""

import math
from typing import NamedTuple

from pipeline.algebra.system import Rows
from pipeline.arrays import Floats, Ints
from pipeline.detection.faults import DEAD
from pipeline.detection.observe import Seen
from pipeline.jit import inlined, kernel

SHARES = 1.0, 0.5, 0.2  # of a suspect's flows that are hurt
_FINEST_STEP = 1.02
GAIN, SIZE, SHARE, MARGIN = range(4)  # of a fit. The margin is of all flows over only some


class Problem(NamedTuple):
    sets: Rows  # each candidate's routes
    some_cost: Floats  # for each; infinite if it can only hurt all of its flows
    seen: Seen
    smallest: float  # size
    explained: Floats  # on each route, so far
    likelihood: Floats  # of each route, with that


@kernel
def fit(candidates: Ints, problem: Problem, fits: Floats) -> int:
    """The best fault to add on each. Returns the work done, as a count of routes weighed."""
    (sets, some_cost, seen, smallest, explained, _), work = problem, 0
    for candidate in candidates:
        first, last, best = sets.start[candidate], sets.start[candidate + 1], fits[candidate]
        rows, weights = sets.column[first:last], sets.weight[first:last]
        best[GAIN], best[MARGIN], flows, whole = -math.inf, math.inf, 0.0, 0.0
        for row in rows:
            flows += 1.0 if seen.mate[row] == row else 0.5
        for share in SHARES:
            if share < 1 and (flows * share < 0.99 or math.isinf(some_cost[candidate])):
                break
            size, step = max(_first_guess(rows, weights, seen, explained, share), smallest), 2.0
            gain = _gain(rows, weights, problem, size, share)
            # Uphill, with steps that shrink. A fit that is far from useful is left rough.
            while abs(math.log(step)) > math.log(_FINEST_STEP if gain > 0 else 1.5):
                other, work = -math.inf, work + len(rows)
                if size * step >= smallest and (gain > 0 or step < 1):
                    other = _gain(rows, weights, problem, size * step, share)
                if other > gain + 0.01:
                    size, gain = size * step, other
                else:
                    step = 1 / step if step > 1 else step**-0.4
            if share < 1:
                gain -= some_cost[candidate]
                best[MARGIN] = min(best[MARGIN], whole - gain)
            else:
                whole = gain
            if gain > best[GAIN]:
                best[GAIN], best[SIZE], best[SHARE] = gain, size, share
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
def _gain(rows: Ints, weights: Floats, problem: Problem, size: float, share: float) -> float:
    seen, explained, likelihood = problem.seen, problem.explained, problem.likelihood
    hurt, spared, total = math.log(share), math.log1p(-share), 0.0
    for i, row in enumerate(rows):
        added, mate = weights[i] * size, seen.mate[row] if share < 1 else row
        if mate >= row and (seen.probes[row] or seen.probes[mate]):
            gain = _log_likelihood(seen, row, explained[row] + added) - likelihood[row]
            if mate != row:
                gain += _log_likelihood(seen, mate, explained[mate] + added) - likelihood[mate]
            total += max(gain + hurt, spared)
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
