"""Splits a routing matrix into parts that share nothing, and chooses how each is solved.

Each way has a budget for the whole network, so the work is bounded however many parts there are.
The choice depends on the routes alone.

The smallest parts get dense factors and the next sparse ones, which are as exact for all but
`stderr`. The rest are solved by iteration. No figure depends on the number of cores.
"""

from typing import NamedTuple

import numpy as np

from pipeline.algebra.factors import sparse_order
from pipeline.algebra.iterative import settles_quickly
from pipeline.algebra.sparse import connected_parts, scale_rows
from pipeline.arrays import Bools, Floats, Ints, Sparse

_FACTORED_RANK = 2500  # of the largest part that is solved by factoring
_GRAM_WORK = 2e8  # the squared lengths of a factored part's routes, added up
_PACKED_COLUMNS = 96  # small parts share a dense factor, to spare calls
_DENSE_WORK = 2500.0**3  # the cubes of the dense parts' ranks, added up: about a second
_SPARSE_WORK = 4e9  # about two seconds to try them, and far less to factor them afterwards
_CHEAP_WORK = 1e8  # of one sparse factor
_TRIAL_WORK = 1e6  # the fixed cost of trying one
_WORK_PER_PRODUCT = 10  # forming a matrix costs more than factoring it, term for term

_LONE, _SPARSE, _LARGE, _FIRST_PACK = range(4)


class Block(NamedTuple):
    """Rows and columns that share nothing with the rest, and the matrix on them."""

    rows: Ints
    columns: Ints
    matrix: Sparse

    def gram(self, weights: Floats) -> Sparse:
        """A'WA, given a weight for every row of the whole matrix."""
        return self.matrix.T @ scale_rows(self.matrix, weights[self.rows])


class Blocks(NamedTuple):
    """A factored block has only the columns of a basis."""

    lone: Block  # columns that share no row with another
    dense: list[Block]
    sparse: Block  # its columns are in an order that keeps the factor sparse
    large: Block  # solved by iteration
    crowded_out: Ints  # for each column, its part if that is in `large` though small; else -1


def split(matrix: Sparse, used: Bools, basis: Bools | None) -> Blocks:
    """With no basis, nothing can be factored."""
    count, part = connected_parts(matrix)
    row_part = part[matrix.indices[matrix.indptr[:-1]]]
    shared = np.bincount(part[used], minlength=count) > 1
    home, place = np.where(shared, _LARGE, _LONE), np.zeros(len(part), np.int64)
    small = np.zeros(count, np.bool_)
    if basis is not None:
        rank = np.bincount(part[basis], minlength=count)
        products = np.bincount(row_part, np.diff(matrix.indptr).astype(float) ** 2, count)
        small = shared & (rank <= _FACTORED_RANK) & (products <= _GRAM_WORK)
        dense = _dense_parts(np.where(small, rank.astype(float) ** 3, np.inf))
        home[dense] = _FIRST_PACK + np.cumsum(rank[dense]) // _PACKED_COLUMNS
        tried = np.flatnonzero(small & ~dense)
        trials = _Trials(matrix.shape[0])
        for number in tried[np.argsort(products[tried], kind="stable")]:
            if trials.are_over:
                break
            columns = np.flatnonzero(basis & (part == number))
            block = _block(matrix, np.flatnonzero(row_part == number), columns)
            if (order := trials.order(block, products[number])) is not None:
                home[number], place[columns[order]] = _SPARSE, np.arange(len(order))
        used = np.where(np.isin(home, (_LONE, _LARGE))[part], used, basis)

    homes = home.max(initial=_LARGE) + 1
    rows = _split_by(np.arange(matrix.shape[0]), home[row_part], homes)
    columns_of = _split_by(np.flatnonzero(used), home[part[used]], homes)
    ordered = columns_of[_SPARSE]
    columns_of[_SPARSE] = ordered[np.lexsort((place[ordered], part[ordered]))]
    lone, sparse, large, *packs = (
        _block(matrix, *within) for within in zip(rows, columns_of, strict=True)
    )
    crowded_out = np.where((small & (home == _LARGE))[part], part, -1)
    return Blocks(lone, [block for block in packs if len(block.rows)], sparse, large, crowded_out)


def _dense_parts(work: Floats) -> Bools:
    """All that have a finite cost if the budget allows, or else the smallest, for a tenth of it."""
    dense = np.isfinite(work)
    if work[dense].sum() > _DENSE_WORK:
        order = np.argsort(work, kind="stable")
        dense[order] = np.cumsum(work[order]) <= _DENSE_WORK / 10
    return dense


class _Trials:
    """What a sparse factor costs shows only by making one, so the trials have a budget too."""

    def __init__(self, height: int) -> None:
        # Equal weights would make entries cancel that real ones do not.
        self._weights = np.random.default_rng(0).uniform(1, 2, height)
        self._tried = self._taken = 0.0

    @property
    def are_over(self) -> bool:
        return self._tried > 2 * _SPARSE_WORK

    def order(self, block: Block, products: float) -> Ints | None:
        """The order to factor its columns in; None if it is better left to iteration."""
        order, work = sparse_order(block.gram(self._weights))
        work += _WORK_PER_PRODUCT * products
        self._tried += work + _TRIAL_WORK
        if self._taken + work > _SPARSE_WORK:
            return None
        if work > _CHEAP_WORK and settles_quickly(block.matrix):
            return None
        self._taken += work
        return order


def _block(matrix: Sparse, rows: Ints, columns: Ints) -> Block:
    return Block(rows, columns, matrix[rows][:, columns].tocsr() if len(rows) else matrix[:0, :0])


def _split_by(items: Ints, key: Ints, keys: int) -> list[Ints]:
    order = np.argsort(key, kind="stable")
    return list(np.split(items[order], np.searchsorted(key[order], np.arange(1, keys))))
