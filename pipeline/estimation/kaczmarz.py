"""The stochastic Kaczmarz update of Thoppe, Borkar and Manjunath, and its two refinements.

For a measurement y of the path whose row is a, with step η:

    x ← x + η (y - a·x) a / |a|²

`sak` reports x. `averaged` reports a running (Polyak) average of x. `settled` takes a full step
towards the path's running mean in place of y, and is finished by a solve at each snapshot.
"""

import math

import numpy as np

from pipeline.algebra.prefetch import prefetch_links, prefetch_row
from pipeline.algebra.solver import Solver
from pipeline.algebra.system import Rows, System
from pipeline.algebra.tables import Arrays, ColumnTable, Field, RowTable, Scalars
from pipeline.arrays import Floats, Ints, Records
from pipeline.jit import kernel

Step = tuple[float, float, float]

# With no step given, k counts each path's own samples, so rare paths are not frozen out early.
# Averaging removes noise, which lets `averaged` keep larger steps.
_DEFAULT_STEPS: dict[str, Step] = {
    "sak": (1.0, 10.0, 1.0),
    "averaged": (1.0, 50.0, 0.5),
    "settled": (1.0, 1.0, 0.0),
}


class RouteMeans(RowTable, name="sak"):
    """Each route's running mean and variance, by Welford's method."""

    count = Field(0)
    mean = Field(0.0)
    squares = Field(0.0)  # of the distances from the mean, summed


class Iterate(ColumnTable, name="sak"):
    x = Field(0.0)
    lag = Field(0.0)  # how far the average is behind x, times the total weight


class Totals(Scalars, name="sak"):
    count = Field(0)  # samples applied
    weight = Field(0.0)  # of the iterates in the average


class Kaczmarz:
    """The iterate, with each row's running mean and variance."""

    def __init__(self, system: System, method: str, step: Step | None, nonnegative: bool) -> None:
        self._system = system
        self._floor = 0.0 if nonnegative else -math.inf
        default_step, self._is_settled = step is None, method == "settled"
        step = step or _DEFAULT_STEPS[method]
        self._options = (step, default_step, self._is_settled, method == "averaged", self._floor)
        self.routes = system.attach(RouteMeans)
        self.links = system.attach(Iterate)
        self._totals = system.attach(Totals)

    @property
    def applied(self) -> int:
        return int(self._totals.count[0])

    def start_from(self, links: slice | Ints, guess: Floats) -> None:
        self.links.x[links] = np.maximum(guess, self._floor)

    def predictions(self) -> Floats:
        """What x and its lag add up to along each route."""
        return np.asarray(self._system.matrix() @ np.column_stack([self.links.x, self.links.lag]))

    def predict(self, predictions: Floats) -> None:
        """Move the least that gives these again, since later steps may be too small to do so."""
        if self._is_settled:  # it is finished by a solve anyway
            return
        from scipy.sparse.linalg import lsqr

        matrix, links = self._system.matrix(), self.links
        links.lag[:] = 0
        for values, wanted in zip((links.x, links.lag), predictions.T, strict=True):
            values += lsqr(matrix, wanted - matrix @ values, atol=1e-10, btol=1e-10)[0]
        self.start_from(slice(None), links.x)

    def update(self, route: Ints, value: Floats) -> None:
        routes, links, totals = self.routes.data, self.links.data, self._totals.data
        _update(route, value, self._system.rows, routes, links, totals, *self._options)


def _iterate(arrays: Arrays) -> Floats:
    """The estimate in an exported system: x, or for `averaged` its running average."""
    links, weight = Iterate.saved(arrays), float(Totals.saved(arrays).weight[0])
    return links.x - links.lag / max(weight, 1.0)


def estimate(solver: Solver, arrays: Arrays, method: str, nonnegative: bool) -> Floats:
    """What the method reports. `settled` finishes its iterate over the routes' means."""
    x = _iterate(arrays)
    if method != "settled":
        return np.maximum(x, 0) if nonnegative else x
    routes = RouteMeans.saved(arrays)
    solve = solver.solve_nonnegative if nonnegative else solver.solve
    return solve(routes.mean[routes.count > 0], x)


@kernel
def _update(
    route: Ints,
    value: Floats,
    rows: Rows,
    routes: Records,
    links: Records,
    totals: Records,
    step: Step,
    default_step: bool,
    towards_mean: bool,
    averaged: bool,
    floor: float,
) -> None:
    start, column, weight = rows
    size, scale, power = step
    applied, total_weight = totals[0].count, totals[0].weight
    for sample in range(len(route)):
        prefetch_row(routes, route, sample)
        prefetch_links(links, rows, route, sample)
        y = value[sample]
        if math.isnan(y):
            continue
        row = route[sample]
        path = routes[row]
        k = path.count if default_step else applied
        applied += 1
        path.count += 1
        surprise = y - path.mean
        path.mean += surprise / path.count
        path.squares += surprise * (y - path.mean)

        predicted = norm = 0.0
        for entry in range(start[row], start[row + 1]):
            predicted += weight[entry] * links[column[entry]].x
            norm += weight[entry] * weight[entry]
        gain = size / (_power(1.0 + k / scale, power) * norm)
        move = gain * ((path.mean if towards_mean else y) - predicted)
        for entry in range(start[row], start[row + 1]):
            link = links[column[entry]]
            moved = max(link.x + move * weight[entry], floor)
            if averaged:
                # The average is x less each move times the weight of the iterates before it,
                # so links off this path need no work.
                link.lag += total_weight * (moved - link.x)
            link.x = moved
        if averaged:
            # By default later iterates weigh more, so that the start is soon forgotten.
            total_weight += applied if default_step else 1.0
    totals[0].count, totals[0].weight = applied, total_weight


@kernel
def _power(base: float, exponent: float) -> float:
    # A general power costs as much as the rest of the update.
    if exponent == 0.0:
        return 1.0
    if exponent == 1.0:
        return base
    if exponent == 0.5:
        return math.sqrt(base)
    return math.pow(base, exponent)
