"""What links named FROM>TO add to detection: which hop is next to which.

That tells a hop behind a cut from a silent one, and which links have a host in common.
"""

from collections import defaultdict

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.silence import RouteActivity
from pipeline.network.names import segment_ends, unmarked
from pipeline.records.names import Route

FROM, TO = 0, 1


class Hops:
    def __init__(self, network: NamedSystem) -> None:
        self.network = network
        self._indexed: list[Route] | None = None

    def ends(self, row: int) -> tuple[str, str] | None:
        """The two ends of a route that is one link."""
        return segment_ends(self.network.routes.names[row])

    def row_of(self, column: int) -> int | None:
        """The route that is this link alone, if it is a segment."""
        row = self.network.routes.index.get((self.network.links.names[column],))
        return row if row is not None and self.ends(row) else None

    def explain_silence(self, rows: Ints, activity: RouteActivity, now: float) -> Bools:
        """Whether each quiet route only means that traces go another way, or stop before it."""
        places_from: defaultdict[str, list[int]] = defaultdict(list)
        for place, row in enumerate(rows.tolist()):
            if ends := self.ends(row):
                places_from[ends[FROM]].append(place)
        explained = np.zeros(len(rows), np.bool_)
        for node, places in places_from.items():
            explained[places] = self._explain_at(node, activity.heard[rows[places]], activity, now)
        return explained

    def _explain_at(self, node: str, stopped: Floats, activity: RouteActivity, now: float) -> Bools:
        """For segments that leave this node, and were last heard at these times."""
        heard, lately = activity.heard, (stopped + now) / 2
        arriving, leaving = (np.array(self.at(side, node), int) for side in (TO, FROM))
        if np.isnan(heard[arriving]).all() or self._is_prober(node):
            # A source, whose other links may be other targets. Only a newer one can be a detour.
            newer = leaving[activity.first_seen[leaving] > stopped.min()]
            pairs = zip(stopped, lately, strict=True)
            began, latest = activity.first_seen[newer], heard[newer]
            return np.array([((began > since) & (latest > alive)).any() for since, alive in pairs])
        alive_out = np.fmax.reduce(heard[leaving]) > lately
        alive_in = np.fmax.reduce(activity.measured[arriving]) > lately
        return np.asarray(alive_out | ~alive_in)

    def at(self, side: int, node: str) -> list[int]:
        """The rows of the segments that have this node on this side."""
        self._index()
        return self._rows.get((side, node), [])

    def beside(self, rows: list[int], side: int) -> list[int]:
        """The segments that go on from these (FROM), or that lead to them (TO), in order."""
        self._index()
        nodes = {self._ends[row][TO if side == FROM else FROM] for row in rows}
        return sorted(row for node in nodes for row in self._rows.get((side, node), ()))

    def at_host(self, side: int, node: str) -> Ints:
        """The same, with a target counted as one whichever source's name marks it."""
        self._index()
        return np.array(self._rows_of_host.get((side, unmarked(node)), []), int)

    def _is_prober(self, node: str) -> bool:
        """Hosts that ping each other are targets too, but no trace passes through them."""
        sources = {self._ends[row][FROM] for row in self.at(TO, node)}
        return any(self._ends[row][TO] in sources for row in self.at(FROM, node))

    def _index(self) -> None:
        routes = self.network.routes.names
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
                    self._rows_of_host[side, unmarked(ends[side])].append(row)
        self._count = len(routes)
