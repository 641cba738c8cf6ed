"""Each link's jitter, by variance tomography.

With independent links, a route's variance is Σ a_j² σ_j², plus the noise of measuring. That is
again linear, so the same least squares finds each σ_j².
"""

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.arrays import Floats, Sparse
from pipeline.estimation.uncertainty import Spread


def jitters(solver: Solver, spread: Spread, noise: float | None, sums: Sparse) -> Floats:
    """The standard deviation of each sum of links, from a solver over squared weights.

    Variances of independent links add along a path. What all paths have in common, whatever
    their links, is measurement noise; it is estimated unless its deviation is given.
    """
    determined = solver.structure.determines(sums)
    if not (spread.known and determined.any()):
        return np.full(sums.shape[0], np.nan)
    common = _common_variance(solver, spread.variance) if noise is None else noise**2
    variance = sums @ solver.solve(spread.variance - common)
    rounding = 1e-9 * np.median(spread.variance)
    known = determined & (variance >= -rounding)
    return np.where(known, np.sqrt(np.maximum(variance, 0)), np.nan)


def _common_variance(solver: Solver, variance: Floats) -> float:
    # Regress on the part of a constant that link values cannot imitate.
    constant = 1 - solver.routing @ solver.solve(np.ones(len(variance)))
    information = solver.weights @ constant**2
    if information < 1e-4 * solver.weights.sum() or not solver.converged:
        return 0.0
    return float(np.clip(solver.weights @ (constant * variance) / information, 0, variance.max()))
