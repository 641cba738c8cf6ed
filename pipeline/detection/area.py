"""The suspects that touch some troubled routes, and all the routes that can speak for them."""

import numpy as np
import scipy.sparse

from pipeline.algebra.sparse import columns_in, connected_parts, pattern, row_lengths, twin_columns
from pipeline.arrays import Bools, Floats, Ints, Sparse
from pipeline.detection.suspects import Sort, Suspects


class Area:
    """Its routes and candidates have numbers of their own. Suspects with equal routes are one.

    It falls into parts that share no route. Each has a candidate for all of its routes, and each
    troubled route is a candidate by itself.
    """

    def __init__(self, suspects: Suspects, troubled: Ints, usable: Bools) -> None:
        near = _reached(suspects.of_route, troubled)
        reached = _reached(suspects.routes, near)
        self.rows = rows = reached[usable[reached]].astype(np.int64)
        known = suspects.routes[near][:, rows]
        self.parts, self.part_of_row = connected_parts(known)
        alone = np.searchsorted(rows, troubled)
        others = np.append(self.part_of_row, self.parts + np.arange(len(alone)))
        entries = np.ones(len(others)), (others, np.append(np.arange(len(rows)), alone))
        every = scipy.sparse.vstack([known, scipy.sparse.csr_array(entries)], format="csr")
        sorts = np.repeat([Sort.EVERYTHING, Sort.ROUTE], [self.parts, len(alone)])
        sorts = np.append(suspects.sort[near], sorts)
        numbers = np.append(near, np.full(self.parts + len(alone), -1))

        order = np.argsort(sorts, kind="stable")
        every, sorts, numbers = every[order], sorts[order], numbers[order]
        group, first = twin_columns(pattern(every).T)
        # Trouble on every link grows with a route's length, which equal sets of routes do not show.
        hops = row_lengths(suspects.routing, rows).astype(float)
        hops /= (np.bincount(self.part_of_row, hops) / np.bincount(self.part_of_row))[
            self.part_of_row
        ]
        by_length = scipy.sparse.csr_array((hops, (self.part_of_row, np.arange(len(rows)))))
        uneven = np.unique(self.part_of_row[hops != 1])
        self.routes: Sparse = scipy.sparse.vstack([every[first], by_length[uneven]], format="csr")
        self.routes.sort_indices()
        self.of_route: Sparse = self.routes.T.tocsr()
        self.sort = np.append(sorts[first], np.full(len(uneven), Sort.EVERY_LINK))
        self.suspect = np.append(numbers[first], np.full(len(uneven), -1))
        self.part = self.part_of_row[self.routes.indices[self.routes.indptr[:-1]]]
        self._twins: dict[int, list[int]] = {}
        is_link = sorts == Sort.LINK
        for candidate, link in zip(group[is_link].tolist(), numbers[is_link].tolist(), strict=True):
            self._twins.setdefault(candidate, []).append(link)

    def rows_of(self, candidate: int) -> Ints:
        return self.weighted_rows(candidate)[0]

    def weighted_rows(self, candidate: int) -> tuple[Ints, Floats]:
        own = slice(*self.routes.indptr[candidate : candidate + 2])
        return self.routes.indices[own].astype(int), self.routes.data[own]

    def links_of(self, candidate: int) -> list[int]:
        """The links that have exactly its routes."""
        return self._twins.get(candidate, [])


def _reached(matrix: Sparse, rows: Ints) -> Ints:
    """The columns that these rows have, each once. In a fleet they are millions, and repeat."""
    is_reached = np.zeros(matrix.shape[1], np.bool_)
    is_reached[columns_in(matrix, rows)] = True
    return np.flatnonzero(is_reached)
