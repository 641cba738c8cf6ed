"""LSQR (Paige and Saunders): the shortest x that minimises |Ax - y|², by iteration.

The steps and the stopping rule are those of scipy's `lsqr`. A large network spends most of a
snapshot here, waiting for memory, and this layout halves the wait.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from pipeline.arrays import Floats, Ints, Sparse
from pipeline.jit import kernel

TOLERANCE = 1e-11
_BAND_COLUMNS = 2**15


class Result(NamedTuple):
    solution: Floats
    converged: bool


class Banded(NamedTuple):
    """A matrix's entries, a band of columns at a time, so that a band's figures stay in cache."""

    row: Ints
    column: Ints
    weight: Floats
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Sparse) -> Self:
        entries = matrix.tocoo()
        order = np.argsort((entries.col // _BAND_COLUMNS).astype(np.uint16), kind="stable")
        row, column = (index[order].astype(np.uint32) for index in entries.coords)
        return cls(row, column, entries.data[order], matrix.shape)

    def with_rows_scaled(self, factors: Floats) -> Self:
        return self._replace(weight=self.weight * factors[self.row])

    def transposed(self) -> Self:
        return self._replace(row=self.column, column=self.row, shape=self.shape[::-1])


def lsqr(matrix: Banded, target: Floats, most_steps: int) -> Result:
    """The names are the paper's, but u and v are not scaled: their lengths are beta and alpha."""
    u, (v, w, x) = np.array(target, np.float64), np.zeros((3, matrix.shape[1]))
    transposed = matrix.transposed()
    target_norm = beta = float(np.linalg.norm(u))
    alpha = _multiply(transposed, u, 1 / beta, v, 0.0) if beta else 0.0
    if not alpha:
        return Result(x, True)
    rho_bar, phi_bar, w_kept, matrix_norm = alpha, beta, 0.0, 0.0
    for step in range(1, most_steps + 1):
        beta = _multiply(matrix, v, 1 / alpha, u, -alpha / beta)
        matrix_norm, rho = math.hypot(matrix_norm, alpha, beta), math.hypot(rho_bar, beta)
        cosine, sine = rho_bar / rho, beta / rho
        _advance(x, cosine * phi_bar / rho, w, w_kept, v, 1 / alpha)
        alpha = _multiply(transposed, u, 1 / beta, v, -beta / alpha) if beta else 0.0
        rho_bar, phi_bar, w_kept = -cosine * alpha, sine * phi_bar, -sine * alpha / rho
        fits = phi_bar <= TOLERANCE * (target_norm + matrix_norm * np.linalg.norm(x))
        if fits or alpha * abs(cosine) <= TOLERANCE * matrix_norm:
            return Result(x, step < most_steps)
    return Result(x, False)


def _multiply(matrix: Banded, source: Floats, scale: float, vector: Floats, kept: float) -> float:
    """vector ← kept * vector + scale * matrix @ source. Returns its length."""
    vector *= kept
    _add_product(matrix.row, matrix.column, matrix.weight, source, scale, vector)
    return float(np.linalg.norm(vector))


@kernel
def _add_product(
    row: Ints, column: Ints, weight: Floats, source: Floats, scale: float, vector: Floats
) -> None:
    for entry in range(len(row)):
        vector[row[entry]] += scale * weight[entry] * source[column[entry]]


@kernel
def _advance(x: Floats, step: float, w: Floats, kept: float, v: Floats, scale: float) -> None:
    for column in range(len(x)):
        w[column] = kept * w[column] + scale * v[column]
        x[column] += step * w[column]
