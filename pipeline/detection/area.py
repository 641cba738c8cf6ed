"""The part of the network that a review looks at: the suspects' routes, and their neighbours.

All of its parts are weighed at once, each over the samples since its own strongest suspicion began.
"""

from typing import NamedTuple

import numpy as np

from pipeline.algebra.sparse import columns_in, row_lengths
from pipeline.arrays import Bools, Floats, Ints, Sparse
from pipeline.detection import tuning
from pipeline.detection.faults import NONE
from pipeline.detection.subnetwork import Subnetwork, first_highest
from pipeline.detection.watch import AnySignal, Watch

_WHOLE = np.ones(1)  # the weight of a path's own fault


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

    def around(self, usable: Bools, suspect_rows: Bools, suspect_columns: Bools) -> "Area | None":
        """Only `usable` routes are looked at."""
        if not suspect_rows.any() and not suspect_columns.any():
            return None
        matrix, transposed = self._watch.matrices()
        # Links that are not yet suspect may be part of the same trouble.
        stirring = self._signal.links.score >= tuning.STIRRING
        near = _reached(matrix, usable & (suspect_rows | _reached(transposed, stirring)))
        if not len(rows := np.flatnonzero(usable & _reached(transposed, near))):
            return None
        net = self._last
        if net is None or net.whole is not matrix or not np.array_equal(net.rows, rows):
            net = self._last = Subnetwork(matrix, rows)
        return Area(self._watch, self._signal, net, near, suspect_rows, suspect_columns)


class Area:
    """A subnetwork, and what is suspected in it now. Links and routes go by their places in it."""

    def __init__(
        self,
        watch: Watch,
        signal: AnySignal,
        net: Subnetwork,
        near: Bools,
        suspect_rows: Bools,
        suspect_columns: Bools,
    ) -> None:
        self._watch, self._signal, self.net = watch, signal, net
        # Links further out are fitted only so that their changes are not blamed on these.
        self.is_near = near[net.columns]
        self.is_open = signal.links.fault[net.columns] != NONE
        self._find_onsets(suspect_rows[net.rows], suspect_columns[net.columns])

    def worth_adding(self, gain: Floats) -> Ints:
        """The link with the highest gain in each part, if that is enough. An open one wins ties."""
        best = self.net.best_of_parts(gain * (1 + 1e-6 * self.is_open))
        return best[gain[best] >= tuning.WORTH_ADDING]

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
        rows = self.net.rows[route : route + 1]
        return Finding(self.net.columns[:0], rows, _WHOLE, change, began, probes, unrest)

    def conclude(self, explained: Bools, pending: Bools) -> None:
        """Reset the scores that this review has settled, and let the others wait for samples.

        `explained` is by route, and `pending` by part.
        """
        net, links = self.net, self._signal.links
        pending = pending | ~self.has_suspect
        acted = net.parts_with(explained)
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
        leaders = first_highest(scores, parts, net.parts)
        self.since = np.append(links.score_from[net.columns], routes.score_from[net.rows])[leaders]
        self.began = np.append(links.score_time[net.columns], routes.score_time[net.rows])[leaders]
        self.has_suspect = scores[leaders] >= 0
        is_link = leaders < len(net.columns)
        self._is_leading = net.crossing(leaders[is_link])
        self._is_leading[leaders[~is_link] - len(net.columns)] = True


def _reached(matrix: Sparse, rows: Bools) -> Bools:
    """The columns in which these rows have an entry."""
    reached = np.zeros(matrix.shape[1], np.bool_)
    reached[columns_in(matrix, np.flatnonzero(rows))] = True
    return reached
