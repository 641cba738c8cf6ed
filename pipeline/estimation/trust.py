"""How far to trust the means, and the figures beside them: standard error, jitter and loss."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.estimation.solver import Solver
from pipeline.estimation.structure import squared_row_norms

LEAST_SAMPLES = 5
_MOST_BORROWED = 0.25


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


def jitters(solver: Solver, spread: Spread, noise: float | None) -> Floats:
    """Each link's standard deviation, from a solver over squared weights.

    Variances of independent links add along a path. What all paths have in common, whatever
    their links, is measurement noise; it is estimated unless its deviation is given.
    """
    if not spread.known:
        return np.full(solver.routing.shape[1], np.nan)
    common = _common_variance(solver, spread.variance) if noise is None else noise**2
    variance = solver.solve(spread.variance - common)
    rounding = 1e-9 * np.median(spread.variance)
    known = solver.structure.identifiable & (variance >= -rounding)
    return np.where(known, np.sqrt(np.maximum(variance, 0)), np.nan)


def _common_variance(solver: Solver, variance: Floats) -> float:
    # Regress on the part of a constant that link values cannot imitate.
    constant = 1 - solver.routing @ solver.solve(np.ones(len(variance)))
    information = solver.weights @ constant**2
    if information < 1e-4 * solver.weights.sum() or not solver.converged:
        return 0.0
    return float(np.clip(solver.weights @ (constant * variance) / information, 0, variance.max()))


def losses(solver: Solver, delivered: Ints, lost: Ints) -> Floats:
    """Each link's loss: with independent links, -log(delivery rate) adds along a path."""
    identifiable = solver.structure.identifiable
    if not lost.any():
        return np.where(identifiable, 0.0, np.nan)
    # Half a probe keeps the logarithm of a dead route finite.
    attenuation = solver.solve(-np.log(np.maximum(delivered, 0.5) / (delivered + lost)))
    return np.where(identifiable, -np.expm1(-np.maximum(attenuation, 0)), np.nan)
