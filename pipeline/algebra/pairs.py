"""Pairs of columns that mostly travel together, and whose sum the routes determine.

The sum of two columns is determined when their rows of the null space are opposite. A cable's
two directions stay so after an asymmetric route has made their columns differ.
"""

import numpy as np
import scipy.sparse

from pipeline.arrays import Floats, Ints, Sparse

_ROUNDING = 1e-9
_LEAST_SHARED = 2  # any links share one route; that says nothing of how they travel


def partners(matrix: Sparse, null_vector: Floats) -> Ints:
    """Each column's partner, or else itself. Pairs that share more routes are made first.

    `null_vector` is a random one, so it has opposite entries only where all of them do.
    """
    width = matrix.shape[1]
    first, second, shared = _opposites(matrix, null_vector)
    routes = np.bincount(matrix.indices, minlength=width)
    apart = routes[first] + routes[second] - 2 * shared
    # Most crossings of the two must be together, and a shared route crosses both.
    fit = np.flatnonzero((2 * shared > apart) & (shared >= _LEAST_SHARED))
    best = fit[np.lexsort((second[fit], first[fit], apart[fit], -shared[fit]))]
    partner = list(range(width))
    for one, other in zip(first[best].tolist(), second[best].tolist(), strict=True):
        if partner[one] == one and partner[other] == other:
            partner[one], partner[other] = other, one
    return np.array(partner, np.int64)


def _opposites(matrix: Sparse, null_vector: Floats) -> tuple[Ints, Ints, Ints]:
    """The pairs of columns with opposite entries that share routes, and how many they share."""
    size = np.abs(null_vector)
    order = np.argsort(size)
    level = np.empty(len(size), np.int64)
    level[order] = np.cumsum(np.diff(size[order], prepend=0) > _ROUNDING * size[order])
    has_opposite = np.isin(level, np.intersect1d(level[null_vector > 0], level[null_vector < 0]))

    # With a row for each route and level, the product meets only columns of one size.
    entries = np.flatnonzero(has_opposite[matrix.indices])
    column = matrix.indices[entries]
    route = np.searchsorted(matrix.indptr, entries, side="right") - 1
    meetings, meeting = np.unique(route * (len(size) + 1) + level[column], return_inverse=True)
    positive, negative = (
        scipy.sparse.csr_array(
            (np.ones(side.sum(), np.int64), (meeting[side], column[side])),
            shape=(len(meetings), len(size)),
        )
        for side in (null_vector[column] > 0, null_vector[column] < 0)
    )
    shared = (positive.T @ negative).tocoo()
    return np.minimum(shared.row, shared.col), np.maximum(shared.row, shared.col), shared.data
