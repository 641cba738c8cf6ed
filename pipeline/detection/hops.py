"""What links named FROM>TO add to detection: which hop is next to which.

That tells a router that is slow to answer from a slow link, a hop behind a cut from a silent one,
and which links have a host in common.
"""

from collections import defaultdict

import numpy as np

from pipeline.arrays import Bools, Ints
from pipeline.detection import tuning
from pipeline.detection.area import Area
from pipeline.detection.delay_evidence import delay_evidence
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.silence import RouteActivity
from pipeline.detection.watch import Watch
from pipeline.records.names import Route, segment_ends

FROM, TO = 0, 1


class Hops:
    def __init__(self, network: NamedSystem) -> None:
        self._network = network
        self._indexed: list[Route] | None = None

    def ends(self, row: int) -> tuple[str, str] | None:
        """The two ends of a route that is one link."""
        return segment_ends(self._network.routes.names[row])

    def is_slow_router(self, watch: Watch, column: int, rise: float, since: int) -> bool:
        """Whether a segment's rise is cancelled by a fall further on, or just before.

        A router that is slow to answer lengthens the segment to it and shortens the one from it,
        and does the opposite when it recovers. Traffic through it is not delayed.
        """
        row = self._network.routes.index.get((self._network.links.names[column],))
        if row is None or not (ends := self.ends(row)):
            return False
        routes = watch.delay.routes
        for side, other in ((FROM, TO), (TO, FROM)):
            nodes, left = {ends[other]}, rise
            for _ in range(tuning.HOPS_SEARCHED):
                if not (beside := [row for node in nodes for row in self.at(side, node)]):
                    break
                rows = np.sort(beside)
                rows = rows[routes.count[rows] >= tuning.WARM]
                evidence = delay_evidence(watch, rows, since)
                if not evidence.samples.any():
                    break
                routes.low_run[rows] = 0  # such a fall must not become the normal
                left += np.average(evidence.rise, weights=evidence.samples)
                if left < rise / 2:
                    return True
                nodes = {self._ends[row][other] for row in rows[evidence.samples > 0].tolist()}
        return False

    def ends_at_slow_router(self, area: Area, route: int, healthy: Bools) -> bool:
        """Whether a healthy route goes the same way and on beyond this one's end."""
        names = self._network.routes.names
        links = names[area.rows[route]]
        if isinstance(links, str):
            return False
        others, _ = area.routes_of(int(area.matrix.indices[area.matrix.indptr[route]]))
        return any(names[row][: len(links)] == links for row in area.rows[others[healthy[others]]])

    def explains_silence(self, row: int, activity: RouteActivity, now: float) -> bool:
        """Whether a quiet segment only means that traces go another way, or stop before it."""
        if not (ends := self.ends(row)):
            return False
        heard = activity.heard
        arriving, leaving = (self.at(side, ends[FROM]) for side in (TO, FROM))
        lately = (heard[row] + now) / 2
        alive_in, alive_out = activity.measured[arriving] > lately, heard[leaving] > lately
        if np.isnan(heard[arriving]).all() or self._is_prober(ends[FROM]):
            # A source, whose other links may be other targets.
            return bool((alive_out & (activity.first_seen[leaving] > heard[row])).any())
        return bool(alive_out.any() or not alive_in.any())

    def at(self, side: int, node: str) -> list[int]:
        """The rows of the segments that have this node on this side."""
        self._index()
        return self._rows.get((side, node), [])

    def at_host(self, side: int, node: str) -> Ints:
        """The same, with a target counted as one whichever source's name marks it."""
        self._index()
        return np.array(self._rows_of_host.get((side, host_of(node)), []), int)

    def _is_prober(self, node: str) -> bool:
        """Hosts that ping each other are targets too, but no trace passes through them."""
        sources = (self._ends[row][FROM] for row in self.at(TO, node))
        return any(
            self._ends[row][TO] == source for source in sources for row in self.at(FROM, node)
        )

    def _index(self) -> None:
        routes = self._network.routes.names
        if routes is not self._indexed:
            self._indexed, self._count = routes, 0
            self._ends: dict[int, tuple[str, str]] = {}
            self._rows: defaultdict[tuple[int, str], list[int]] = defaultdict(list)
            self._rows_of_host: defaultdict[tuple[int, str], list[int]] = defaultdict(list)
        for row in range(self._count, len(routes)):
            if ends := segment_ends(routes[row]):
                self._ends[row] = ends
                for side in (FROM, TO):
                    self._rows[side, ends[side]].append(row)
                    self._rows_of_host[side, host_of(ends[side])].append(row)
        self._count = len(routes)


def host_of(node: str) -> str:
    return node.partition("@")[0]
