"""Least squares by iteration, with bounded work, for systems too large to factor.

min |Ax - y|² is found by LSQR (Paige and Saunders). With x ≥ 0 it is found by accelerated
projected gradient descent: x ← max(0, x + A'(y - Ax) / L), where L bounds the curvature.
"""

import numpy as np

from pipeline.algebra.lsqr import TOLERANCE, Banded, Result, lsqr
from pipeline.algebra.sparse import scale_rows, squared_row_norms
from pipeline.arrays import Floats, Sparse

_LEAST_ITERATIONS = 10
_FEW_ITERATIONS = 60


def least_squares(matrix: Banded, targets: Floats, most_work: float) -> Result:
    """The shortest least-squares solution for each column of `targets`."""
    limit = _iterations(len(matrix.weight), matrix.shape, most_work / targets.shape[1])
    runs = [lsqr(matrix, target, limit) for target in targets.T]
    solutions = np.column_stack([run.solution for run in runs])
    return Result(solutions, all(run.converged for run in runs))


def settles_quickly(matrix: Sparse) -> bool:
    """Whether a few iterations solve it, when all rows weigh the same."""
    rows = scale_rows(matrix, squared_row_norms(matrix) ** -0.5)
    target = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return lsqr(Banded.of(rows), target, _FEW_ITERATIONS).converged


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
    for _ in range(min(_iterations(matrix.nnz, matrix.shape, most_work), 20_000)):
        moved = np.maximum(ahead + step * (transposed @ (target - matrix @ ahead)), 0)
        if np.abs(moved - ahead).max() <= TOLERANCE * moved.max():
            return Result(moved, True)
        run = 0 if (ahead - moved) @ (moved - x) > 0 else run + 1
        x, ahead = moved, moved + run / (run + 3) * (moved - x)
    return Result(x, False)


def _iterations(entries: int, shape: tuple[int, int], work: float) -> int:
    return max(_LEAST_ITERATIONS, int(work / (2 * entries + 5 * sum(shape) + 10_000)))
