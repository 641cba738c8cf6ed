"""Small operations on CSR matrices."""

import numpy as np
import scipy.sparse

from pipeline.arrays import Floats, Ints, Sparse
from pipeline.jit import inlined, kernel


def twin_columns(matrix: Sparse) -> tuple[Ints, Ints]:
    """Each column's group of identical columns, and each group's first column."""
    # Two random projections: equal columns agree exactly, and others all but never do.
    marks = matrix.T @ np.random.default_rng(0).random((matrix.shape[0], 2))
    _, leaders, group = np.unique(
        marks[:, 0] + 1j * marks[:, 1], return_index=True, return_inverse=True
    )
    order = np.argsort(leaders)
    return np.argsort(order)[group], leaders[order]


def connected_parts(matrix: Sparse) -> tuple[int, Ints]:
    """How many connected parts there are, and that of each column."""
    leader = np.arange(matrix.shape[1])
    _join_rows(np.asarray(matrix.indptr, int), np.asarray(matrix.indices, int), leader)
    leads = leader == np.arange(len(leader))
    return int(leads.sum()), (np.cumsum(leads) - 1)[leader]


@kernel
def _join_rows(starts: Ints, columns: Ints, leader: Ints) -> None:
    """Union-find. Each column is left with the first column of its part as its leader."""
    for row in range(len(starts) - 1):
        for entry in range(starts[row] + 1, starts[row + 1]):
            one, other = _root(leader, columns[entry - 1]), _root(leader, columns[entry])
            leader[max(one, other)] = min(one, other)
    for column in range(len(leader)):
        leader[column] = leader[leader[column]]


@inlined
def _root(leader: Ints, column: int) -> int:
    while leader[column] != column:
        leader[column] = leader[leader[column]]
        column = leader[column]
    return column


def row_lengths(matrix: Sparse, rows: Ints) -> Ints:
    lengths: Ints = matrix.indptr[rows + 1] - matrix.indptr[rows]
    return lengths


def columns_in(matrix: Sparse, rows: Ints) -> Ints:
    """The columns of these rows' entries, row after row. Indexing the matrix is far slower."""
    starts, lengths = matrix.indptr[rows], row_lengths(matrix, rows)
    places = np.cumsum(lengths) - lengths
    entries = np.repeat(starts - places, lengths) + np.arange(lengths.sum())
    columns: Ints = matrix.indices[entries]
    return columns


def scale_rows(matrix: Sparse, factors: Floats) -> Sparse:
    scaled = matrix.copy()
    scaled.data *= np.repeat(factors, np.diff(matrix.indptr))
    return scaled


def scale_columns(matrix: Sparse, factors: Floats) -> Sparse:
    scaled = matrix.copy()
    scaled.data *= factors[matrix.indices]
    return scaled


def squared(matrix: Sparse) -> Sparse:
    """Entry by entry. scipy's `power` would first sort every row."""
    return scipy.sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)


def pattern(matrix: Sparse) -> Sparse:
    """True at each entry. scipy's `astype` would sort the rows of the matrix itself."""
    entries = (np.ones(matrix.nnz, np.bool_), matrix.indices, matrix.indptr)
    return scipy.sparse.csr_array(entries, matrix.shape, copy=True)


def squared_row_norms(matrix: Sparse) -> Floats:
    norms: Floats = np.add.reduceat(matrix.data**2, matrix.indptr[:-1])
    return norms
