"""The part of the network that a review looks at: the suspects' routes, and their neighbours.

It falls into parts that share no route. All parts are weighed at once, each over the samples
since its own strongest suspicion began.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from pipeline.algebra.sparse import twin_columns
from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.detection import tuning
from pipeline.detection.faults import NONE, WatchedRoutes
from pipeline.detection.tuning import RECENT
from pipeline.detection.watch import AnySignal, Watch


class Finding(NamedTuple):
    """A fault that is now certain."""

    columns: Ints  # the best first; several that the data cannot tell apart; none for a path
    rows: Ints
    weights: Floats
    change: float
    began: float
    probes: float = 0.0  # that a loss was seen in
    unrest: float = 1.0  # the noise of a delay, in multiples of the normal noise
    is_partial: bool = False  # the link fails these routes only, as a bundle's member does


class Area:
    """`rows` and `columns` are the network's numbers. All else goes by place within them."""

    def __init__(
        self, watch: Watch, signal: AnySignal, usable: Bools, rows: Ints, columns: Ints
    ) -> None:
        """From the suspect rows and columns. Only `usable` routes are looked at."""
        self._watch, self._signal = watch, signal
        matrix, transposed = watch.matrices()
        # Links that are not yet suspect may be part of the same trouble.
        stirring = np.flatnonzero(signal.links.score >= tuning.STIRRING)
        own = _distinct(np.append(rows, transposed[stirring].indices))
        near = _distinct(matrix[own[usable[own]]].indices)
        around = _distinct(transposed[near].indices)
        self.rows = around[usable[around]]
        local = matrix[self.rows]
        self.columns = _distinct(local.indices)
        places = np.cumsum(np.bincount(local.indices) > 0) - 1
        shape = (len(self.rows), len(self.columns))
        self.matrix = scipy.sparse.csr_array(
            (local.data, places[local.indices], local.indptr), shape
        )
        self.by_link = self.matrix.T.tocsr()
        # Links further out are fitted only so that their changes are not blamed on these.
        self.is_near = np.isin(self.columns, near)
        self.is_open = signal.links.fault[self.columns] != NONE
        if len(self.rows):
            self._split()
            self._find_onsets(np.isin(self.rows, rows), np.isin(self.columns, columns))

    @cached_property
    def twin(self) -> Ints:
        """The same number for links on the same routes."""
        return twin_columns(self.matrix)[0]

    def routes_of(self, link: int) -> tuple[Ints, Floats]:
        entries = slice(*self.by_link.indptr[link : link + 2])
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
        routes[self.by_link[links].indices] = True
        return routes

    def best_of_parts(self, gain: Floats) -> Ints:
        """For each part, its link with the highest gain; the first of equals."""
        ordered = gain[self._order]
        is_best = ordered == np.maximum.reduceat(ordered, self._starts)[self.part[self._order]]
        places = np.where(is_best, np.arange(len(ordered)), len(ordered))
        return self._order[np.minimum.reduceat(places, self._starts)]

    def links_of_part(self, part: int) -> Ints:
        return self._order[self._starts[part] : self._ends[part]]

    def finding(
        self, links: Ints, change: float, began: float, probes: float = 0.0, unrest: float = 1.0
    ) -> Finding:
        routes, weights = self.routes_of(int(links[0]))
        rows = self.rows[routes]
        return Finding(self.columns[links], rows, weights, change, began, probes, unrest)

    def path_finding(
        self, route: int, change: float, began: float, probes: float = 0.0, unrest: float = 1.0
    ) -> Finding:
        rows = self.rows[[route]]
        return Finding(self.columns[:0], rows, np.ones(1), change, began, probes, unrest)

    def conclude(self, explained: Bools, pending: Bools) -> None:
        """Reset the scores that this review has settled, and let the others wait for samples.

        `explained` is by route, and `pending` by part.
        """
        links = self._signal.links
        pending = pending | ~self.has_suspect
        acted = np.bincount(self.route_part, explained, len(pending)) > 0
        dismissed = self._is_leading & ~(pending | acted)[self.route_part]
        settled = explained | dismissed
        reset = self.link_sum(settled) > 0
        waiting = self.columns[~reset & (links.score[self.columns] >= tuning.SUSPECT)]
        links.wait[waiting] = np.diff(self._watch.matrices()[1].indptr)[waiting] // 2
        self._watch.forget_scores(self._signal, self.rows[settled], self.columns[reset])

    def _split(self) -> None:
        first = self.matrix.indices[self.matrix.indptr[:-1]]
        ends = (np.repeat(first, np.diff(self.matrix.indptr)), self.matrix.indices)
        shape = (len(self.columns),) * 2
        graph = scipy.sparse.coo_array((np.ones(self.matrix.nnz, np.bool_), ends), shape)
        self.parts, self.part = connected_components(graph, directed=False)
        self.route_part = self.part[first]
        self._order = np.argsort(self.part, kind="stable")
        self._ends = np.cumsum(np.bincount(self.part))
        self._starts = np.append(0, self._ends[:-1])

    def _find_onsets(self, suspect_routes: Bools, suspect_links: Bools) -> None:
        links, routes = self._signal.links, self._signal.routes
        scores = np.append(
            np.where(suspect_links, links.score[self.columns], -1),
            np.where(suspect_routes, routes.score[self.rows], -1),
        )
        parts = np.append(self.part, self.route_part)
        ranked = np.lexsort((-scores, parts))
        leaders = ranked[np.searchsorted(parts[ranked], np.arange(self.parts))]
        self.since = np.append(links.score_from[self.columns], routes.score_from[self.rows])[
            leaders
        ]
        self.began = np.append(links.score_time[self.columns], routes.score_time[self.rows])[
            leaders
        ]
        self.has_suspect = scores[leaders] >= 0
        is_link = leaders < len(self.columns)
        self._is_leading = self.crossing(leaders[is_link])
        self._is_leading[leaders[~is_link] - len(self.columns)] = True


def ages(table: WatchedRoutes, tick: int) -> Ints:
    """How many ticks ago each sample in the rings came; a huge number for an empty place."""
    age = (tick - table.ticks.astype(np.int64)) % 2**32
    return np.where(np.arange(RECENT) < table.rows[:, None], age, 2**32)


def window(table: WatchedRoutes, tick: int, start: Ints) -> tuple[Bools, Floats]:
    """Which places of each ring date from `start` on, and how many samples have come since."""
    age, span = ages(table, tick), tick - start
    recent = age <= span[:, None]
    kept = recent.sum(axis=1)
    # Where the ring is too short for the span, its own pace stands in for the rest.
    overflowed = (kept == RECENT) & (table.rows > RECENT)
    return recent, np.where(overflowed, RECENT * (span + 1) / (age.max(axis=1) + 1), kept)


def _distinct(indices: Ints) -> Ints:
    return np.flatnonzero(np.bincount(indices))  # `np.unique` sorts, which is many times slower
