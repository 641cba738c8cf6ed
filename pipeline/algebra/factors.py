"""Factors of a positive definite matrix, dense or sparse, which then solve for any right side."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from pipeline.algebra.cholesky import SparseCholesky
from pipeline.algebra.panels import Panels
from pipeline.arrays import Floats, Ints, Sparse

Inverse = Callable[[Floats], Floats]
Factor = TypeVar("Factor")


def dense_inverse(gram: Sparse) -> Inverse:
    cholesky = partial(scipy.linalg.cholesky, lower=True, overwrite_a=True, check_finite=False)
    factor = _with_ridge(lambda ridge: cholesky(_padded(gram, ridge).toarray()))
    return partial(scipy.linalg.cho_solve, (factor, True), check_finite=False)


def sparse_inverse(panels: Panels, weights: Floats) -> Inverse:
    return _with_ridge(partial(SparseCholesky, panels, weights)).solve


def sparse_order(gram: Sparse) -> tuple[Ints, float]:
    """An order of the columns that keeps the factor sparse, and the work of factoring in it."""
    # Pivoting would spoil the order, and a positive definite matrix needs none.
    lu = partial(splu, diag_pivot_thresh=0, options={"SymmetricMode": True})
    factor = _with_ridge(lambda ridge: lu(_padded(gram, ridge).tocsc(), "MMD_AT_PLUS_A"))
    return np.argsort(factor.perm_c), float((np.diff(factor.L.indptr).astype(float) ** 2).sum())


def _padded(gram: Sparse, ridge: float) -> Sparse:
    return gram + scipy.sparse.diags_array(ridge * gram.diagonal()) if ridge else gram


def _with_ridge(factor: Callable[[float], Factor]) -> Factor:
    """Weights far apart can defeat a factorisation, and then a trace of ridge helps."""
    ridge = 0.0
    while True:
        try:
            return factor(ridge)
        except (np.linalg.LinAlgError, RuntimeError):
            if ridge > 1:
                raise
            ridge = max(100 * ridge, 1e-14)
