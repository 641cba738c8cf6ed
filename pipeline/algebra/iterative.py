"""Least squares by iteration, with bounded work, for systems too large to factor.

min |Ax - y|² is found by LSQR (Paige and Saunders). With x ≥ 0 it is found by accelerated
projected gradient descent: x ← max(0, x + A'(y - Ax) / L), where L bounds the curvature.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import lsqr

from pipeline.arrays import Floats, Sparse

_TOLERANCE = 1e-11
_LEAST_ITERATIONS = 10


class Result(NamedTuple):
    solution: Floats
    converged: bool


def least_squares(matrix: Sparse, targets: Floats, most_work: float) -> Result:
    """The shortest least-squares solution for each column of `targets`."""
    limit = _iterations(matrix, most_work / targets.shape[1])
    runs = [
        lsqr(matrix, target, atol=_TOLERANCE, btol=_TOLERANCE, conlim=0, iter_lim=limit)
        for target in targets.T
    ]
    return Result(np.column_stack([run[0] for run in runs]), all(run[2] < limit for run in runs))


def nonnegative_least_squares(
    matrix: Sparse, target: Floats, start: Floats, most_work: float
) -> Result:
    """Projected gradient descent from `start`, with Nesterov's momentum and restarts."""
    magnitudes = abs(matrix)
    # |A|'|A|1 bounds the curvature along each column, which makes every step safe.
    curvature = magnitudes.T @ (magnitudes @ np.ones(matrix.shape[1]))
    step = 1 / curvature.max()
    transposed = matrix.T.tocsr()
    x = ahead = np.maximum(start, 0)
    run = 0
    for _ in range(min(_iterations(matrix, most_work), 20_000)):
        moved = np.maximum(ahead + step * (transposed @ (target - matrix @ ahead)), 0)
        if np.abs(moved - ahead).max() <= _TOLERANCE * moved.max():
            return Result(moved, True)
        run = 0 if (ahead - moved) @ (moved - x) > 0 else run + 1
        x, ahead = moved, moved + run / (run + 3) * (moved - x)
    return Result(x, False)


def _iterations(matrix: Sparse, work: float) -> int:
    return max(_LEAST_ITERATIONS, int(work / (2 * matrix.nnz + 5 * sum(matrix.shape) + 10_000)))
