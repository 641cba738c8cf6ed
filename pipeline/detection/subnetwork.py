"""Some of the network's routes with the links that they cross, and sums and maxima between the two.

It falls into parts that share no route, so that a review can weigh all of them at once.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from pipeline.algebra.sparse import columns_in, connected_parts, squared, twin_columns
from pipeline.algebra.system import Rows
from pipeline.arrays import Bools, Floats, Ints, Records, Sparse
from pipeline.jit import kernel, shared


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
        self.entries, self.entries_by_link = _entries(self.matrix), _entries(self.by_link)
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
        entries = self.entries_by_link
        own = span_of(entries, link)
        return entries.column[own], entries.weight[own]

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

    def overlap(self, links: Ints, per_route: Floats) -> Floats:
        """A'Wa, where a is the sum of these links' columns and W holds `per_route`."""
        overlap = np.zeros(len(self.columns))
        _add_overlap(self.entries, self.entries_by_link, links, per_route, overlap)
        return overlap

    def best_of_parts(self, gain: Floats) -> Ints:
        """For each part, its link with the highest gain; the first of equals."""
        return first_highest(gain, self.part, self.parts)

    def parts_with(self, routes: Bools) -> Bools:
        return np.bincount(self.route_part[routes], minlength=self.parts) > 0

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


def first_highest(values: Floats, groups: Ints, count: int) -> Ints:
    """For each of `count` groups, the place of its highest value; the first of equals."""
    best = np.full(count, -1)
    _find_highest(values.astype(float, copy=False), groups, best)
    return best


@shared
def span_of(matrix: Rows, row: int) -> slice:
    return slice(matrix.start[row], matrix.start[row + 1])


def _entries(matrix: Sparse) -> Rows:
    """As kernels take them. scipy chooses its own integers, and each kind is compiled anew."""
    return Rows(np.asarray(matrix.indptr, int), np.asarray(matrix.indices, int), matrix.data)


@kernel
def _add_overlap(by_route: Rows, by_link: Rows, links: Ints, per_route: Floats, to: Floats) -> None:
    for link in links:
        for own in range(by_link.start[link], by_link.start[link + 1]):
            route = by_link.column[own]
            weight = per_route[route] * by_link.weight[own]
            for entry in range(by_route.start[route], by_route.start[route + 1]):
                to[by_route.column[entry]] += by_route.weight[entry] * weight


@kernel
def _find_highest(values: Floats, groups: Ints, best: Ints) -> None:
    for place, group in enumerate(groups):
        if best[group] < 0 or values[place] > values[best[group]]:
            best[group] = place
