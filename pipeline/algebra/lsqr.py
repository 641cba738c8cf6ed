"""LSQR (Paige and Saunders): the shortest x that minimises |Ax - y|², by iteration.

The steps and the stopping rule are those of scipy's `lsqr`. A large network spends most of a
snapshot here, waiting for memory. So a step does all its work on one band of columns while that is
in the cache, and two threads share the bands.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from pipeline.algebra.halves import halves, side_by_side
from pipeline.arrays import Floats, Ints, Sparse
from pipeline.jit import inlined, kernel

TOLERANCE = 1e-11
_BAND_COLUMNS = 2**15  # at most 2**16, as `column` has two bytes


class Result(NamedTuple):
    solution: Floats
    converged: bool


class Banded(NamedTuple):
    """A matrix's entries, a band of columns at a time, and a factor for each row.

    Most weights are 1 and need not be read, so those entries come first in their band.
    """

    bands: Ints  # for each: its first column, its first entry, and its first that is not 1
    row: Ints
    column: Ints  # counted from the band's first
    weight: Floats
    row_scale: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> Self:
        entries, (height, width) = matrix.tocoo(), matrix.shape
        band, column = np.divmod(entries.col, _BAND_COLUMNS)
        key = (2 * band + (entries.data != 1)).astype(np.uint16)
        order = np.argsort(key, kind="stable")
        edges = np.append(np.arange(0, width, _BAND_COLUMNS), width)  # the last only ends a band
        starts = np.searchsorted(key[order], np.arange(2 * len(edges))).reshape(-1, 2)
        # Unsigned indices spare the check for one that counts from the end.
        return cls(
            np.column_stack([edges, starts]).astype(np.uint32),
            entries.row[order].astype(np.uint32),
            column[order].astype(np.uint16),
            entries.data[order],
            np.ones(height),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_scale), int(self.bands[-1, 0])

    def with_rows_scaled(self, factors: Floats) -> Self:
        return self._replace(row_scale=self.row_scale * factors)

    def halves(self) -> list[Self]:
        shares = halves(np.arange(len(self.bands)), self.bands[:, 1])
        return [self._replace(bands=self.bands[start : stop + 1]) for start, stop in shares]


class _Move(NamedTuple):
    """w ← kept w + scale v, and then x ← x + step w."""

    kept: float
    scale: float
    step: float


class _Vectors:
    """The names are the paper's, but u and v are not scaled: their lengths are beta and alpha."""

    def __init__(self, matrix: Banded, target: Floats) -> None:
        self._row_scale, self._halves = matrix.row_scale, matrix.halves()
        height, width = matrix.shape
        self._u, self._scaled_u = np.array(target, np.float64), np.zeros(height)
        self._v, self._w, self.x = np.zeros((3, width))
        self._products = np.zeros((2, height))  # each half's share of Av

    def next_u(self, kept: float, scale: float) -> float:
        """u ← kept u + scale Av. Returns its length."""
        return _next_u(self._u, kept, scale, self._products, self._row_scale, self._scaled_u)

    def next_v(self, kept: float, scale: float, move: _Move) -> tuple[float, float]:
        """Make the move, and then v ← kept v + scale A'u. Returns the lengths of v and of x."""
        sweep = partial(_sweep, self._v, self._w, self.x, kept, scale, move, self._scaled_u)
        lengths = side_by_side(sweep, zip(self._halves, self._products, strict=False))
        v_lengths, x_lengths = zip(*lengths, strict=True)
        return math.hypot(*v_lengths), math.hypot(*x_lengths)


def lsqr(matrix: Banded, target: Floats, most_steps: int) -> Result:
    vectors = _Vectors(matrix, target)
    target_norm = beta = vectors.next_u(1.0, 0.0)
    alpha = vectors.next_v(0.0, 1 / beta, _Move(0.0, 0.0, 0.0))[0] if beta else 0.0
    if not alpha:
        return Result(vectors.x, True)
    rho_bar, phi_bar, w_kept, matrix_norm = alpha, beta, 0.0, 0.0
    for step in range(1, most_steps + 1):
        beta = vectors.next_u(-alpha / beta, 1 / alpha)
        matrix_norm, rho = math.hypot(matrix_norm, alpha, beta), math.hypot(rho_bar, beta)
        cosine, sine = rho_bar / rho, beta / rho
        move = _Move(w_kept, 1 / alpha, cosine * phi_bar / rho)
        alpha, x_norm = vectors.next_v(-beta / alpha, 1 / beta if beta else 0.0, move)
        rho_bar, phi_bar, w_kept = -cosine * alpha, sine * phi_bar, -sine * alpha / rho
        fits = phi_bar <= TOLERANCE * (target_norm + matrix_norm * x_norm)
        if fits or alpha * abs(cosine) <= TOLERANCE * matrix_norm:
            return Result(vectors.x, step < most_steps)
    return Result(vectors.x, False)


@kernel
def _next_u(
    u: Floats, kept: float, scale: float, products: Floats, row_scale: Floats, scaled_u: Floats
) -> float:
    squares = 0.0
    for row in range(len(u)):
        product = row_scale[row] * (products[0, row] + products[1, row])
        u[row] = value = kept * u[row] + scale * product
        scaled_u[row] = row_scale[row] * value
        squares += value**2
    return math.sqrt(squares)


@kernel
def _sweep(
    all_v: Floats,
    all_w: Floats,
    all_x: Floats,
    kept: float,
    scale: float,
    move: _Move,
    scaled_u: Floats,
    matrix: Banded,
    product: Floats,
) -> tuple[float, float]:
    """`next_v` on the matrix's bands. Their share of the new Av goes in `product`."""
    bands, row, column, weight, _ = matrix
    v_squares = x_squares = 0.0
    product[:] = 0.0
    for band in range(len(bands) - 1):
        columns = slice(bands[band, 0], bands[band + 1, 0])
        entries = bands[band, 1], bands[band, 2], bands[band + 1, 1]
        v, w, x = all_v[columns], all_w[columns], all_x[columns]
        for at in range(len(v)):
            w[at] = move.kept * w[at] + move.scale * v[at]
            x[at] += move.step * w[at]
            v[at] *= kept
        _add_product(entries, column, row, weight, scaled_u, scale, v)
        for at in range(len(v)):
            v_squares += v[at] ** 2
            x_squares += x[at] ** 2
        _add_product(entries, row, column, weight, v, 1.0, product)
    return math.sqrt(v_squares), math.sqrt(x_squares)


@inlined
def _add_product(
    entries: tuple[int, int, int],
    row: Ints,
    column: Ints,
    weight: Floats,
    source: Floats,
    scale: float,
    vector: Floats,
) -> None:
    start, weighted, stop = entries
    for entry in range(start, weighted):
        vector[row[entry]] += scale * source[column[entry]]
    for entry in range(weighted, stop):
        vector[row[entry]] += scale * weight[entry] * source[column[entry]]
