"""Least squares for many intervals in one call, by conjugate gradients with Jacobi's scaling.

Each interval has its own set of routes, and a month has 43,200 of them. Setting up a `Solver` for
each would cost a hundred times what the samples do.
"""

import numpy as np

from pipeline.arrays import Floats, Ints, Sparse
from pipeline.jit import inlined, kernel

SIDES = 6  # right-hand sides; a constant, so that the loops over them are unrolled
_SETTLED = 1e-17  # of the squared gradient
_MOST_WORK = 3e8  # entries times steps, for one interval


def solve_blocks(
    matrix: Sparse, row_cuts: Ints, column_cuts: Ints, weights: Floats, targets: Floats
) -> Floats:
    """The matrix is block diagonal, and cut at these rows and columns."""
    solution = np.zeros((matrix.shape[1], SIDES))
    gradient = np.ascontiguousarray(matrix.T @ (weights[:, None] * targets))
    start, column = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
    curvature = np.repeat(weights, np.diff(start)) * matrix.data**2
    scale = 1 / np.maximum(np.bincount(column, curvature, len(solution)), 1e-300)
    rows = start, column, matrix.data, weights
    vectors = solution, gradient, np.zeros_like(solution), np.zeros_like(solution)
    _solve(rows, row_cuts, column_cuts, scale, vectors, np.zeros((5, SIDES)))
    return solution


@kernel
def _solve(
    rows: tuple[Ints, Ints, Floats, Floats],
    row_cuts: Ints,
    column_cuts: Ints,
    scale: Floats,
    vectors: tuple[Floats, Floats, Floats, Floats],
    scratch: Floats,
) -> None:
    solution, gradient, direction, bent = vectors
    size, enough, before, step, total = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for block in range(len(row_cuts) - 1):
        first, stop = column_cuts[block], column_cuts[block + 1]
        entries = rows[0][row_cuts[block + 1]] - rows[0][row_cuts[block]]
        for turn in range(min(4 * (stop - first) + 20, int(_MOST_WORK / (entries + 1)))):
            for side in range(SIDES):
                before[side], size[side] = size[side], 0.0
            for at in range(first, stop):
                for side in range(SIDES):
                    size[side] += scale[at] * gradient[at, side] ** 2
            is_settled = True
            for side in range(SIDES):
                enough[side] = enough[side] if turn else _SETTLED * size[side]
                is_settled &= size[side] <= enough[side]
                step[side] = size[side] / before[side] if turn and before[side] else 0.0
            if is_settled:
                break
            for at in range(first, stop):
                for side in range(SIDES):
                    direction[at, side] *= step[side]
                    direction[at, side] += scale[at] * gradient[at, side]
                    bent[at, side] = 0.0
            _bend(rows, row_cuts[block], row_cuts[block + 1], direction, bent)
            total[:] = 0.0
            for at in range(first, stop):
                for side in range(SIDES):
                    total[side] += direction[at, side] * bent[at, side]
            for side in range(SIDES):
                goes_on = size[side] > enough[side] and total[side] > 0
                step[side] = size[side] / total[side] if goes_on else 0.0
            for at in range(first, stop):
                for side in range(SIDES):
                    solution[at, side] += step[side] * direction[at, side]
                    gradient[at, side] -= step[side] * bent[at, side]


@inlined
def _bend(
    rows: tuple[Ints, Ints, Floats, Floats], first: int, stop: int, vector: Floats, bent: Floats
) -> None:
    """Add A'WA times the vector. The six sums are spelled out, so that they stay in registers."""
    start, column, entry, weights = rows
    for row in range(first, stop):
        a = b = c = d = e = f = 0.0
        for at in range(start[row], start[row + 1]):
            link, w = column[at], entry[at]
            a, b, c = a + w * vector[link, 0], b + w * vector[link, 1], c + w * vector[link, 2]
            d, e, f = d + w * vector[link, 3], e + w * vector[link, 4], f + w * vector[link, 5]
        for at in range(start[row], start[row + 1]):
            link, w = column[at], entry[at] * weights[row]
            for side, total in enumerate((a, b, c, d, e, f)):
                bent[link, side] += w * total
