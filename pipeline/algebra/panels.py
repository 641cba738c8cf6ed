"""Lays out the Cholesky factor of a sparse A'WA, from the routes alone.

Columns whose entries in the factor lie in much the same rows are kept together as a dense panel,
also known as a supernode. Most of the arithmetic is then in products of dense matrices.
"""

from typing import NamedTuple, Self

import numpy as np

from pipeline.algebra.halves import halves
from pipeline.algebra.sparse import pattern
from pipeline.algebra.system import Rows
from pipeline.arrays import Ints, Sparse
from pipeline.jit import kernel

_WIDEST = 48
# Two panels become one if the zeros that this stores cost less than keeping them apart.
_ZEROS_A_PANEL = 200
_ZEROS_A_PRODUCT = 0.01


class Panels(NamedTuple):
    """Panel p's share of each list runs from its start to that of panel p + 1."""

    order: Ints  # the matrix's columns, as the factor has them
    routes: Rows  # the matrix in that order
    crossings: Rows  # its transpose
    column_start: Ints
    value_start: Ints
    row_start: Ints
    row: Ints  # those of its own columns, and then the later ones in order
    update_start: Ints
    update: Ints  # an earlier panel, and the range of its rows that are this one's columns

    @classmethod
    def of(cls, matrix: Sparse) -> Self:
        """Any order of the columns will do, but their `sparse_order` keeps the factor small."""
        meets, width = pattern(matrix).T @ pattern(matrix), matrix.shape[1]
        parent, below, _ = _trace(meets, np.full(width, -1), 0)
        lasts, owner, widths = np.unique(
            _last_in_panel(parent.tolist(), below.tolist()), return_inverse=True, return_counts=True
        )
        order, heights = np.argsort(owner, kind="stable"), widths + below[lasts]
        column_start, row_start = _starts(widths), _starts(heights)

        # A panel's later rows are those of its last column.
        noted_at = np.full(width, -1)
        noted_at[lasts] = row_start[:-1] + widths
        *_, row = _trace(meets, noted_at, row_start[-1])
        row[np.arange(width) + np.repeat(row_start[:-1] - column_start[:-1], widths)] = order
        update_start, update = _updates(row_start, owner[row])

        routes = matrix[:, order]
        crossings = routes.T.tocsr()
        return cls(
            order,
            Rows(routes.indptr, routes.indices, routes.data),
            Rows(crossings.indptr, crossings.indices, crossings.data),
            column_start,
            _starts(widths * heights),
            row_start,
            np.argsort(order)[row].astype(np.uint32),
            update_start,
            update,
        )

    def halves(self) -> list[tuple[int, int]]:
        """Ranges of panels that share no row, as those of separate sites do not."""
        reach = np.maximum.accumulate(self.row[self.row_start[1:] - 1])
        cuts = np.append(0, 1 + np.flatnonzero(reach < self.column_start[1:]))
        return halves(cuts, self.value_start[cuts])


def _starts(sizes: Ints) -> Ints:
    return np.append(0, np.cumsum(sizes))


def _last_in_panel(parents: list[int], below: list[int]) -> list[int]:
    """For each column, the last one of its panel. A panel can only join its parent's."""
    width, last = [1] * len(parents), list(range(len(parents)))
    for column, parent in enumerate(parents):
        if below[column] and width[column] + width[parent] <= _WIDEST:
            zeros = width[column] * (width[parent] + below[parent] - below[column])
            if zeros <= _ZEROS_A_PANEL + _ZEROS_A_PRODUCT * below[column] ** 2:
                width[parent] += width[column]
                last[column] = parent
    for column in reversed(range(len(last))):
        last[column] = last[last[column]]
    return last


def _updates(row_start: Ints, owner: Ints) -> tuple[Ints, Ints]:
    """Given the owner of each row of each panel, the stretches that belong to each other panel."""
    panels = np.arange(len(row_start) - 1)
    source = np.repeat(panels, np.diff(row_start))
    starts = np.flatnonzero(np.diff(owner, prepend=-1) | np.diff(source, prepend=-1))
    source, target, stops = source[starts], owner[starts], np.append(starts[1:], len(owner))
    update = np.column_stack([source, starts - row_start[source], stops - row_start[source]])
    update, target = update[source != target], target[source != target]
    counts = np.bincount(target, minlength=len(panels))
    return _starts(counts), update[np.argsort(target, kind="stable")]


def _trace(meets: Sparse, noted_at: Ints, room: int) -> tuple[Ints, Ints, Ints]:
    """Each column's parent, and how many entries it has in the factor below the diagonal.

    The parent is the first one's row. A column with a place in `noted_at` has them all noted there.
    """
    (parent, below, latest), noted = np.zeros((3, len(noted_at)), int), np.zeros(room, int)
    _trace_rows(meets.indptr, meets.indices, parent, below, latest, noted_at, noted)
    return parent, below, noted


@kernel
def _trace_rows(
    start: Ints, other: Ints, parent: Ints, below: Ints, latest: Ints, noted_at: Ints, noted: Ints
) -> None:
    """A row of the factor has entries where A'A does, and in those columns' parents, and so on."""
    for row in range(len(parent)):
        for entry in range(start[row], start[row + 1]):
            column = other[entry]
            while column < row and latest[column] != row:
                if not below[column]:
                    parent[column] = row
                if noted_at[column] >= 0:
                    noted[noted_at[column] + below[column]] = row
                below[column] += 1
                latest[column] = row
                column = parent[column]
