"""The sparse factor L of LL' = A'WA, a panel at a time: left-looking supernodal Cholesky.

scipy's only sparse factor is an LU. That does twice the arithmetic, and lays itself out afresh
for every set of weights.
"""

import math
from collections.abc import Callable
from functools import cache

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from pipeline.algebra.halves import Outcome, side_by_side
from pipeline.algebra.panels import Panels
from pipeline.arrays import Floats, Ints
from pipeline.jit import inlined, kernel


class SparseCholesky:
    """The diagonal of A'WA is first raised by the share `ridge`."""

    def __init__(self, panels: Panels, weights: Floats, ridge: float) -> None:
        self._panels, self._values = panels, np.empty(panels.value_start[-1])
        self._halves, self._tallest = panels.halves(), np.diff(panels.row_start).max()
        room = self._tallest * np.diff(panels.column_start).max()

        def factor(first: int, stop: int) -> bool:
            place, scratch = np.empty(len(panels.order), np.uint32), np.empty((2, room))
            return _factor(panels, first, stop, weights, ridge, self._values, place, scratch)

        if not all(self._on_each_half(factor)):
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def solve(self, right: Floats) -> Floats:
        """For one right side, or for several as columns."""
        order, solution = self._panels.order, np.empty(right.shape)
        x = np.ascontiguousarray(right[order].reshape(len(order), -1))

        def substitute(first: int, stop: int) -> None:
            gathered, sums = np.empty((2, self._tallest, x.shape[1]))
            _forward(self._panels, first, stop, self._values, x, sums)
            _backward(self._panels, first, stop, self._values, x, gathered, sums)

        self._on_each_half(substitute)
        solution[order] = x.reshape(right.shape)
        return solution

    def _on_each_half(self, work: Callable[[int, int], Outcome]) -> list[Outcome]:
        # On a busy machine, BLAS's own threads make these small products ten times as slow.
        with _libraries().limit(limits=1, user_api="blas"):
            return side_by_side(work, self._halves)


_libraries = cache(ThreadpoolController)


@inlined
def _panel(panels: Panels, values: Floats, number: int) -> tuple[Ints, Floats]:
    """Its rows, and its values as a matrix."""
    rows = panels.row[panels.row_start[number] : panels.row_start[number + 1]]
    own = values[panels.value_start[number] : panels.value_start[number + 1]]
    return rows, own.reshape(len(rows), -1)


@kernel
def _factor(
    panels: Panels,
    first: int,
    stop: int,
    weights: Floats,
    ridge: float,
    values: Floats,
    place: Ints,
    scratch: Floats,
) -> bool:
    for number in range(first, stop):
        rows, panel = _panel(panels, values, number)
        height, width = panel.shape
        for at in range(height):
            place[rows[at]] = at
        # It is worked on transposed, so that the long loops run along memory.
        columns = scratch[0][: panel.size].reshape(width, height)
        columns[:] = 0.0
        for at in range(width):
            _add_routes(panels, weights, rows[at], place, columns[at])
            columns[at, at] *= 1 + ridge
        for update in range(panels.update_start[number], panels.update_start[number + 1]):
            source, start, end = panels.update[update]
            its_rows, earlier = _panel(panels, values, source)
            left, right = earlier[start:end], earlier[start:]
            product = scratch[1][: len(left) * len(right)].reshape(len(left), len(right))
            _dot(left, right.T, product)
            _subtract(product, its_rows[start:], place, columns)
        if not _eliminate(columns):
            return False
        for row in range(height):
            for at in range(width):
                panel[row, at] = columns[at, row]
    return True


@inlined
def _add_routes(panels: Panels, weights: Floats, column: int, place: Ints, sums: Floats) -> None:
    """A column of A'WA, from its diagonal down."""
    routes, crossings = panels.routes, panels.crossings
    for crossing in range(crossings.start[column], crossings.start[column + 1]):
        route = crossings.column[crossing]
        factor = weights[route] * crossings.weight[crossing]
        for entry in range(routes.start[route], routes.start[route + 1]):
            if routes.column[entry] >= column:
                sums[place[routes.column[entry]]] += factor * routes.weight[entry]


@inlined
def _subtract(product: Floats, rows: Ints, place: Ints, columns: Floats) -> None:
    for one in range(len(product)):
        column = columns[place[rows[one]]]
        for other in range(len(rows)):
            column[place[rows[other]]] -= product[one, other]


@inlined
def _eliminate(columns: Floats) -> bool:
    """Dense Cholesky within a panel. What lies above the diagonal is never read."""
    for at in range(len(columns)):
        column = columns[at, at:]
        for before in range(at):
            earlier = columns[before, at:]
            factor = earlier[0]
            for row in range(len(column)):
                column[row] -= factor * earlier[row]
        if not column[0] > 0:
            return False
        scale = 1 / math.sqrt(column[0])
        for row in range(len(column)):
            column[row] *= scale
    return True


@kernel
def _forward(
    panels: Panels, first: int, stop: int, values: Floats, x: Floats, sums: Floats
) -> None:
    """x ← L⁻¹x"""
    sides = x.shape[1]
    for number in range(first, stop):
        rows, panel = _panel(panels, values, number)
        width = panel.shape[1]
        own, later = x[rows[0] : rows[0] + width], rows[width:]
        for at in range(width):
            for side in range(sides):
                rest = own[at, side]
                for before in range(at):
                    rest -= panel[at, before] * own[before, side]
                own[at, side] = rest / panel[at, at]
        _multiply(panel[width:], own, sums[: len(later)])
        for at in range(len(later)):
            for side in range(sides):
                x[later[at], side] -= sums[at, side]


@kernel
def _backward(
    panels: Panels, first: int, stop: int, values: Floats, x: Floats, gathered: Floats, sums: Floats
) -> None:
    """x ← L'⁻¹x"""
    sides = x.shape[1]
    for number in range(stop - 1, first - 1, -1):
        rows, panel = _panel(panels, values, number)
        width = panel.shape[1]
        own, later = x[rows[0] : rows[0] + width], rows[width:]
        for at in range(len(later)):
            for side in range(sides):
                gathered[at, side] = x[later[at], side]
        _multiply(panel[width:].T, gathered[: len(later)], sums[:width])
        for at in range(width - 1, -1, -1):
            for side in range(sides):
                own[at, side] = solved = (own[at, side] - sums[at, side]) / panel[at, at]
                for before in range(at):
                    sums[before, side] += panel[at, before] * solved


@inlined
def _multiply(matrix: Floats, right: Floats, product: Floats) -> None:
    if not matrix.size:
        product[:] = 0.0
    elif right.shape[1] == 1:  # BLAS would first copy the matrix, unless it is given a vector
        _dot(matrix, right.reshape(len(right)), product.reshape(len(product)))
    else:
        _dot(matrix, right, product)


def _dot_into(left: Floats, right: Floats, product: Floats) -> None:
    np.dot(left, right, product)


# It allocates nothing, but compiles only with the reference counting that kernels do without.
_dot = numba.njit(_nrt=True)(_dot_into)
