"""Sparse Gauss-Jordan elimination, one row at a time, that keeps the null space of A in hand.

Each independent row a binds one pivot column p to the free ones: z_p = -Σ a_j z_j / a_p. Pivots
are chosen for sparsity among those that are large enough, which is threshold pivoting.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import scipy.sparse

from pipeline.arrays import Sparse

Combination = dict[int, float]

_CANCELLED = 1e-9  # a sum this small beside its terms is rounding error
_PIVOT_SHARE = 0.1  # smaller pivots would amplify rounding error


class Elimination:
    """The solutions of Az = 0, with each bound column written in terms of the free ones.

    A column is identifiable exactly when it is bound to nothing, that is, to zero. Routes share
    long stretches, so the combinations stay short even in large networks.
    """

    def __init__(self) -> None:
        self.bound: dict[int, Combination] = {}
        self.work = 0
        self._users: defaultdict[int, set[int]] = defaultdict(set)

    def reduce(self, row: Iterable[tuple[int, float]]) -> Combination:
        """The row in terms of free columns; empty if earlier rows already determine it."""
        total: Combination = {}
        bound, work = self.bound, 0
        for column, weight in row:
            combination = bound.get(column)
            if combination is None:
                combination = {column: 1.0}
            work += 1 + len(combination)
            for free, factor in combination.items():
                term = weight * factor
                value = total.get(free, 0.0) + term
                if abs(value) > _CANCELLED * abs(term):
                    total[free] = value
                else:
                    total.pop(free, None)
        self.work += work
        return total

    def add(self, row: Iterable[tuple[int, float]]) -> None:
        rest = self.reduce(row)
        if not rest:
            return
        users = self._users
        least = _PIVOT_SHARE * max(map(abs, rest.values()))
        # The least used column is the cheapest to replace.
        pivot = min((c for c in rest if abs(rest[c]) >= least), key=lambda c: len(users[c]))
        divisor = -rest.pop(pivot)
        replacement = {free: factor / divisor for free, factor in rest.items()}
        self.bound[pivot] = {pivot: 1.0}
        for user in (pivot, *users.pop(pivot)):
            combination = self.bound[user]
            weight = combination.pop(pivot)
            self.work += 4 + 8 * len(replacement)  # storing a term costs more than reading one
            for free, factor in replacement.items():
                term = weight * factor
                value = combination.get(free, 0.0) + term
                if abs(value) > _CANCELLED * abs(term):
                    combination[free] = value
                    users[free].add(user)
                else:
                    combination.pop(free, None)
                    users[free].discard(user)

    def add_rows(self, matrix: Sparse, most_work: float = np.inf) -> bool:
        """Add a CSR matrix, short rows first. False if that took too much work to finish."""
        start, column, weight = matrix.indptr, matrix.indices, matrix.data
        lengths = np.diff(start)
        for row in np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]:
            if self.work > most_work:
                return False
            entries = slice(start[row], start[row + 1])
            self.work += 20  # the fixed cost of a row
            self.add(zip(column[entries].tolist(), weight[entries].tolist(), strict=True))
        return True

    def null_basis(self, free: list[int], width: int) -> Sparse:
        """A null vector, as a column, for each of the free columns."""
        position = {column: index for index, column in enumerate(free)}
        entries = [(column, index, 1.0) for column, index in position.items()]
        for column, combination in self.bound.items():
            entries += [(column, position[other], f) for other, f in combination.items()]
        rows, columns, values = np.array(entries).reshape(-1, 3).T
        where = (rows.astype(np.int32), columns.astype(np.int32))
        return scipy.sparse.csr_array((values, where), shape=(width, len(free)))
