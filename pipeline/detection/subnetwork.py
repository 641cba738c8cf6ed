"""Some of the network's routes with the links that they cross, and sums and maxima between the two.

It falls into parts that share no route, so that a review can weigh all of them at once.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from pipeline.algebra.sparse import columns_in, connected_parts, squared, twin_columns
from pipeline.arrays import Bools, Floats, Ints, Records, Sparse


class Subnetwork:
    """`rows` and `columns` are the network's numbers. All else goes by place within them."""

    def __init__(self, whole: Sparse, rows: Ints) -> None:
        self.whole, self.rows = whole, rows
        local = whole[rows]
        is_crossed = np.bincount(local.indices) > 0
        self.columns = np.flatnonzero(is_crossed)
        places = np.cumsum(is_crossed) - 1
        shape = (len(rows), len(self.columns))
        self.matrix = scipy.sparse.csr_array(
            (local.data, places[local.indices], local.indptr), shape
        )
        self.by_link = self.matrix.T.tocsr()
        self.route_counts = np.diff(self.by_link.indptr)  # of each link
        self._split()

    @cached_property
    def squares_by_link(self) -> Sparse:
        return squared(self.by_link)

    @cached_property
    def twin(self) -> Ints:
        """The same number for links on the same routes."""
        return twin_columns(self.matrix)[0]

    def routes_of(self, link: int) -> tuple[Ints, Floats]:
        starts = self.by_link.indptr
        entries = slice(starts[link], starts[link + 1])
        return self.by_link.indices[entries], self.by_link.data[entries]

    def link_sum(self, per_route: Floats | Bools) -> Floats:
        return np.add.reduceat(
            per_route[self.by_link.indices], self.by_link.indptr[:-1], dtype=float
        )

    def link_max(self, per_route: Records) -> Floats:
        return np.maximum.reduceat(per_route[self.by_link.indices], self.by_link.indptr[:-1])

    def route_max(self, per_link: Records) -> Records:
        return np.maximum.reduceat(per_link[self.matrix.indices], self.matrix.indptr[:-1])

    def crossing(self, links: Ints) -> Bools:
        routes = np.zeros(len(self.rows), np.bool_)
        routes[columns_in(self.by_link, links)] = True
        return routes

    def best_of_parts(self, gain: Floats) -> Ints:
        """For each part, its link with the highest gain; the first of equals."""
        ordered = gain[self._order]
        is_best = ordered == np.maximum.reduceat(ordered, self._starts)[self.part[self._order]]
        places = np.where(is_best, np.arange(len(ordered)), len(ordered))
        return self._order[np.minimum.reduceat(places, self._starts)]

    def others_in_part(self, link: int) -> Ints:
        part = self.part[link]
        links = self._order[self._starts[part] : self._ends[part]]
        return links[links != link] if len(links) > 1 else links[:0]

    def _split(self) -> None:
        self.parts, self.part = connected_parts(self.matrix)
        self.route_part = self.part[self.matrix.indices[self.matrix.indptr[:-1]]]
        self._order = np.argsort(self.part, kind="stable")
        self._ends = np.cumsum(np.bincount(self.part))
        self._starts = np.append(0, self._ends[:-1])
