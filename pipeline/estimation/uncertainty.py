"""The standard error of each link's mean.

The mean of a route's n samples has variance s² / n. The solver carries that to the links, which
gives the sandwich estimator of least squares. It takes probes as independent, so the error that
the routes' slow swings show is used instead wherever that is larger.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.algebra.sparse import squared_row_norms
from pipeline.arrays import Floats, Ints, Sparse

LEAST_SAMPLES = 5
_MOST_BORROWED = 0.25
_STUDENT = 2.776 / 1.96  # four swings give a rough variance; this keeps ±1.96 errors at 95%


class Spread(NamedTuple):
    """The variance of each route's measurements, and how many it rests on."""

    variance: Floats
    samples: Ints
    typical: Floats  # what a route of this length shows on average; NaN with no repeats at all

    @property
    def known(self) -> bool:
        return bool((self.samples > 1).any())


def route_spread(solver: Solver, count: Ints, squares: Floats) -> Spread:
    """A route measured once has no variance of its own, and borrows the typical one."""
    norms = squared_row_norms(solver.routing)
    repeated = count > 1
    variance = squares / np.maximum(count - 1, 1)
    typical = norms * (np.median((variance / norms)[repeated]) if repeated.any() else np.nan)
    return Spread(np.where(repeated, variance, typical), count, typical)


def standard_errors(solver: Solver, spread: Spread) -> Floats:
    """For each group's sum, taking probes as independent; NaN where it cannot be said."""
    if not spread.known:
        return np.full(len(solver.structure.sizes), np.nan)
    noise = spread.variance / spread.samples
    variance = solver.propagate(noise)
    if (spread.samples == 1).any():
        borrowed = solver.propagate(np.where(spread.samples == 1, noise, 0))
        variance[borrowed > _MOST_BORROWED * variance] = np.nan
    return np.sqrt(variance)


def wander_errors(solver: Solver, swings: Iterable[Floats], sums: Sparse) -> Floats:
    """For each sum. Routes share their links' wander, so each swing is solved for as a whole."""
    squares = [(sums @ solver.solve(swing)) ** 2 for swing in swings]
    return _STUDENT * np.sqrt(np.mean(squares, axis=0)) if squares else np.zeros(sums.shape[0])
