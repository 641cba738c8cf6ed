"""Factors of a positive definite matrix, dense or sparse, which then solve for any right side."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from pipeline.arrays import Floats, Ints, Sparse

Inverse = Callable[[Floats], Floats]


def dense_inverse(gram: Sparse) -> Inverse:
    cholesky = partial(scipy.linalg.cholesky, lower=True, overwrite_a=True, check_finite=False)
    factor = _with_ridge(lambda padded: cholesky(padded.toarray()), gram)
    return partial(scipy.linalg.cho_solve, (factor, True), check_finite=False)


def sparse_inverse(gram: Sparse) -> Inverse:
    """The columns should be in their `sparse_order`."""
    inverse: Inverse = _with_ridge(partial(_sparse_factor, order="NATURAL"), gram).solve
    return inverse


def sparse_order(gram: Sparse) -> tuple[Ints, float]:
    """An order of the columns that keeps the factor sparse, and the work of factoring in it."""
    factor = _with_ridge(partial(_sparse_factor, order="MMD_AT_PLUS_A"), gram)
    return np.argsort(factor.perm_c), float((np.diff(factor.L.indptr).astype(float) ** 2).sum())


def _sparse_factor(gram: Sparse, order: str) -> Any:
    # Pivoting would spoil the order, and a positive definite matrix needs none.
    return splu(gram.tocsc(), order, diag_pivot_thresh=0, options={"SymmetricMode": True})


def _with_ridge(factor: Callable[[Sparse], Any], gram: Sparse) -> Any:
    """Weights far apart can defeat a factorisation, and then a trace of ridge helps."""
    ridge, padded = 0.0, gram
    while True:
        try:
            return factor(padded)
        except (np.linalg.LinAlgError, RuntimeError):
            if ridge > 1:
                raise
            ridge = max(100 * ridge, 1e-14)
            padded = gram + scipy.sparse.diags_array(ridge * gram.diagonal())
