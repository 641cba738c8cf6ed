"""The part of the network that a review looks at: the suspects' routes, and their neighbours.

All of its parts are weighed at once, each over the samples since its own strongest suspicion began.
"""

from typing import NamedTuple

import numpy as np

from pipeline.algebra.sparse import columns_in, row_lengths
from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.faults import NONE
from pipeline.detection.subnetwork import Subnetwork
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


class AreaFinder:
    """Reviews of one trouble look at the same routes, so the last subnetwork is kept."""

    def __init__(self, watch: Watch, signal: AnySignal) -> None:
        self._watch, self._signal = watch, signal
        self._last: Subnetwork | None = None

    def around(self, usable: Bools, rows: Ints, columns: Ints) -> "Area | None":
        """The area of these suspect rows and columns. Only `usable` routes are looked at."""
        if not len(rows) and not len(columns):
            return None
        matrix, transposed = self._watch.matrices()
        # Links that are not yet suspect may be part of the same trouble.
        stirring = np.flatnonzero(self._signal.links.score >= tuning.STIRRING)
        own = _distinct(np.append(rows, columns_in(transposed, stirring)))
        near = _distinct(columns_in(matrix, own[usable[own]]))
        around = _distinct(columns_in(transposed, near))
        if not len(around := around[usable[around]]):
            return None
        net = self._last
        if net is None or net.whole is not matrix or not np.array_equal(net.rows, around):
            net = self._last = Subnetwork(matrix, around)
        return Area(self._watch, self._signal, net, near, rows, columns)


class Area:
    """A subnetwork, and what is suspected in it now. Links and routes go by their places in it."""

    def __init__(
        self,
        watch: Watch,
        signal: AnySignal,
        net: Subnetwork,
        near: Ints,
        suspect_rows: Ints,
        suspect_columns: Ints,
    ) -> None:
        self._watch, self._signal, self.net = watch, signal, net
        # Links further out are fitted only so that their changes are not blamed on these.
        self.is_near = _is_among(net.columns, near)
        self.is_open = signal.links.fault[net.columns] != NONE
        self._find_onsets(
            _is_among(net.rows, suspect_rows), _is_among(net.columns, suspect_columns)
        )

    def finding(
        self, links: Ints, change: float, began: float, probes: float = 0.0, unrest: float = 1.0
    ) -> Finding:
        net = self.net
        routes, weights = net.routes_of(int(links[0]))
        rows = net.rows[routes]
        return Finding(net.columns[links], rows, weights, change, began, probes, unrest)

    def path_finding(
        self, route: int, change: float, began: float, probes: float = 0.0, unrest: float = 1.0
    ) -> Finding:
        rows = self.net.rows[[route]]
        return Finding(self.net.columns[:0], rows, np.ones(1), change, began, probes, unrest)

    def conclude(self, explained: Bools, pending: Bools) -> None:
        """Reset the scores that this review has settled, and let the others wait for samples.

        `explained` is by route, and `pending` by part.
        """
        net, links = self.net, self._signal.links
        pending = pending | ~self.has_suspect
        acted = np.bincount(net.route_part, explained, len(pending)) > 0
        dismissed = self._is_leading & ~(pending | acted)[net.route_part]
        settled = explained | dismissed
        reset = net.link_sum(settled) > 0
        waiting = net.columns[~reset & (links.score[net.columns] >= tuning.SUSPECT)]
        links.wait[waiting] = row_lengths(self._watch.matrices()[1], waiting) // 2
        self._watch.forget_scores(self._signal, net.rows[settled], net.columns[reset])

    def _find_onsets(self, suspect_routes: Bools, suspect_links: Bools) -> None:
        net, links, routes = self.net, self._signal.links, self._signal.routes
        scores = np.append(
            np.where(suspect_links, links.score[net.columns], -1),
            np.where(suspect_routes, routes.score[net.rows], -1),
        )
        parts = np.append(net.part, net.route_part)
        ranked = np.lexsort((-scores, parts))
        leaders = ranked[np.searchsorted(parts[ranked], np.arange(net.parts))]
        self.since = np.append(links.score_from[net.columns], routes.score_from[net.rows])[leaders]
        self.began = np.append(links.score_time[net.columns], routes.score_time[net.rows])[leaders]
        self.has_suspect = scores[leaders] >= 0
        is_link = leaders < len(net.columns)
        self._is_leading = net.crossing(leaders[is_link])
        self._is_leading[leaders[~is_link] - len(net.columns)] = True


def _is_among(numbers: Ints, others: Ints) -> Bools:
    """`numbers` must be in order. It is several times quicker than `np.isin`."""
    return np.bincount(others, minlength=numbers[-1] + 1)[numbers] > 0


def _distinct(indices: Ints) -> Ints:
    return np.flatnonzero(np.bincount(indices))  # `np.unique` sorts, which is many times slower
