"""Sets up solves over a frozen state, reusing the algebra for as long as the routes stand."""

import numpy as np

from pipeline.algebra.identifiability import Structure
from pipeline.algebra.solver import Solver
from pipeline.algebra.sparse import pattern, squared, squared_row_norms
from pipeline.algebra.system import matrix_of
from pipeline.algebra.tables import Arrays
from pipeline.arrays import Bools, Floats, Ints, Sparse


class SolverCache:
    """One system's matrix, and the structure of each set of its rows that is asked about."""

    def __init__(self, arrays: Arrays, width: int) -> None:
        self.matrix = matrix_of(arrays, width)
        self.unweighted = bool((self.matrix.data == 1).all())
        self._uses = pattern(self.matrix).T.tocsr()  # for each link, its routes
        self._cache: dict[str, tuple[Bools, Sparse, Floats, Structure]] = {}

    def solver(self, purpose: str, rows: Bools, counts: Ints | Floats) -> Solver:
        """Weights are count / |a|², which gives the point that the SAK update converges to."""
        cached = [entry for name, entry in self._cache.items() if _alike(name, purpose)]
        entry = next((entry for entry in cached if np.array_equal(entry[0], rows)), None)
        if entry is None:
            routing = self.matrix if rows.all() else self.matrix[np.flatnonzero(rows)]
            routing = squared(routing.sorted_indices()) if purpose == "variance" else routing
            entry = rows, routing, squared_row_norms(routing), Structure(routing)
        self._cache[purpose] = entry
        _, routing, norms, structure = entry
        return Solver(structure, routing, counts[rows] / norms)

    def crossing(self, links: Bools) -> Bools:
        """The routes that use any of these links."""
        crosses: Bools = self._uses.T @ links.astype(np.int64) > 0
        return crosses

    def total(self, per_route: Ints | Bools) -> Ints:
        """For each link, the sum over the routes that use it."""
        totals: Ints = self._uses @ per_route.astype(np.int64)
        return totals

    def latest(self, per_route: Floats) -> Floats:
        """For each link, the largest figure among the routes that use it, passing over NaN."""
        return _largest(self._uses, per_route)

    def along(self, per_link: Floats) -> Floats:
        """For each route, the largest figure among its links, passing over NaN."""
        return _largest(self.matrix, per_link)


def _largest(matrix: Sparse, per_column: Floats) -> Floats:
    result = np.full(matrix.shape[0], np.nan)
    used = np.diff(matrix.indptr) > 0
    result[used] = np.fmax.reduceat(per_column[matrix.indices], matrix.indptr[:-1][used])
    return result


def _alike(purpose: str, other: str) -> bool:
    return (purpose == "variance") == (other == "variance")
