"""The two offline answers that the streaming estimate converges to, for checking it.

They are the minimum-norm least-squares solution, and the classical, cyclic Kaczmarz method.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Floats
from pipeline.errors import InputError


def closed_form(matrix: Any, means: ArrayLike, start: ArrayLike | None = None) -> Floats:
    """x0 + A⁺(y - A x0): the solution nearest to the start. The algebra is dense.

    >>> closed_form([[1, 1]], [10], start=[4, 0]).round(6).tolist()
    [7.0, 3.0]
    """
    rows, targets, x = _unit_rows(matrix, means, start)
    return np.asarray(x + np.linalg.lstsq(rows, targets - rows @ x)[0], np.float64)


def classical_kaczmarz(
    matrix: Any,
    means: ArrayLike,
    start: ArrayLike | None = None,
    *,
    sweeps: int = 1000,
    relaxation: float = 1.0,
) -> Floats:
    """Project onto each row's equation in turn, going through all rows `sweeps` times."""
    if not 0 < relaxation < 2:
        raise InputError("the relaxation must be between 0 and 2")
    rows, targets, x = _unit_rows(matrix, means, start)
    for _ in range(sweeps):
        for row, target in zip(rows, targets, strict=True):
            x += relaxation * (target - row @ x) * row
    return x


def _unit_rows(
    matrix: Any, means: ArrayLike, start: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    rows = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float, ndmin=2)
    targets = np.array(means, float)
    x = np.zeros(rows.shape[1]) if start is None else np.array(start, float)
    if (*targets.shape, *x.shape) != rows.shape:
        raise InputError("give one mean for each row of the matrix, and one start for each column")
    if not all(np.isfinite(part).all() for part in (rows, targets, x)):
        raise InputError("the matrix, means and start must all be finite numbers")
    norms = np.linalg.norm(rows, axis=1)
    if not norms.all():
        raise InputError("a row of the matrix is all zero")
    return rows / norms[:, None], targets / norms, x
