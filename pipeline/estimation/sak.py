"""The stochastic Kaczmarz update of Thoppe, Borkar and Manjunath, and its two refinements.

For a measurement y of the path whose row is a, with step η:

    x ← x + η (y - a·x) a / |a|²

`sak` reports x. `averaged` reports a running average of x. `settled` takes a full step towards
the path's running mean in place of y, and is finished by a solve when a snapshot is taken.
"""

import math

import numpy as np

from pipeline.arrays import Floats, Ints, Records
from pipeline.estimation.prefetch import prefetch_links, prefetch_row
from pipeline.estimation.system import Arrays, Rows, System
from pipeline.jit import kernel

Step = tuple[float, float, float]

# With no step given, k counts each path's own samples, so rare paths are not frozen out early.
# Averaging removes noise, which lets `averaged` keep larger steps.
_DEFAULT_STEPS: dict[str, Step] = {
    "sak": (1.0, 10.0, 1.0),
    "averaged": (1.0, 50.0, 0.5),
    "settled": (1.0, 1.0, 0.0),
}


class Sak:
    """The iterate, with each row's running mean and variance."""

    def __init__(self, system: System, method: str, step: Step | None, nonnegative: bool) -> None:
        self._system = system
        self._options = (
            step or _DEFAULT_STEPS[method],
            step is None,
            method == "settled",
            method == "averaged",
            0.0 if nonnegative else -math.inf,
        )
        self.routes = system.per_row("sak", count=0, mean=0.0, squares=0.0)
        self.links = system.per_column("sak", x=0.0, lag=0.0)
        self._totals = system.scalars("sak", count=0, weight=0.0)

    def start_from(self, links: slice | Ints, guess: Floats) -> None:
        self.links["x"][links] = np.maximum(guess, self._options[-1])

    def update(self, route: Ints, value: Floats) -> None:
        routes, links, totals = self.routes.data, self.links.data, self._totals.data
        _update(route, value, self._system.rows, routes, links, totals, *self._options)


def iterate(arrays: Arrays) -> Floats:
    """The estimate in an exported system: x, or for `averaged` its running average."""
    weight = arrays["sak.weight"][0]
    estimate: Floats = arrays["sak.column.x"] - arrays["sak.column.lag"] / max(weight, 1.0)
    return estimate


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
