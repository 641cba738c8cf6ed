"""Keeps the noise of a fault off the healthy links.

Each route over a queue sees a slightly different delay, and least squares would explain those
differences by the routes' other links. So the routes that have left their normal are first fitted
by the links that no steady route crosses, which makes them agree.
"""

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.snapshot.recent_routes import RecentRoutes
from pipeline.snapshot.solver_cache import SolverCache

_MOST_STEPS = 50
_NOISE, _SHARE = 3.0, 0.25  # what a fit may change: times a route's scale, or of its own change


def pooled_levels(cache: SolverCache, recent: RecentRoutes, change: Floats, moved: Bools) -> Floats:
    """`change` is each route's distance from its normal, and NaN if it has no normal yet."""
    usable = recent.up_to_date & ~np.isnan(change)
    rows = np.flatnonzero(usable & moved)
    if len(rows) < 2:
        return recent.levels
    from scipy.sparse.linalg import lsqr

    suspects = np.flatnonzero(cache.total(usable & ~moved) == 0)
    matrix, root = cache.matrix[rows][:, suspects], np.sqrt(recent.weights[rows])
    if not matrix.nnz:
        return recent.levels
    fitted = lsqr(matrix.multiply(root[:, None]), root * change[rows], iter_lim=_MOST_STEPS)[0]
    misfit = change[rows] - matrix @ fitted
    allowed = np.maximum(_NOISE * recent.table.scale[rows], _SHARE * abs(change[rows]))
    is_noise = (abs(misfit) <= allowed) & (np.diff(matrix.indptr) > 0)
    levels = recent.levels.copy()
    levels[rows] -= misfit * is_noise
    return levels
