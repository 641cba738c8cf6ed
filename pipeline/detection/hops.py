"""What links named FROM>TO add to detection: which hop is next to which.

That tells a hop behind a cut from a silent one, and a router that is slow to answer from a slow
link. Such a router lengthens the segment to it, and shortens the one from it by as much.
"""

from collections import defaultdict

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection.normal import is_judged
from pipeline.detection.observe import counts, rises
from pipeline.detection.watch import Watch
from pipeline.network.names import segment_ends
from pipeline.records.names import Route
from pipeline.records.routers import is_router_target
from pipeline.timing.rhythm import RouteActivity

FROM, TO = 0, 1
_HOPS_SEARCHED = 4  # several routers in a row may be slow to answer


class Hops:
    def __init__(self, watch: Watch) -> None:
        self.network, self._watch = watch.network, watch
        self._indexed: list[Route] | None = None

    def ends(self, row: int) -> tuple[str, str] | None:
        """The two ends of a route that is one link."""
        return segment_ends(self.network.routes.names[row])

    def is_timed_router(self, row: int) -> bool:
        """Whether the route ends at a router that a prober times on the way to its peers."""
        ends = self.network.ends(row)
        return ends is not None and is_router_target(ends[TO])

    def is_slow_router(self, rows: Ints, rise: float, since: float) -> bool:
        """Whether these routes' rise is gone again further on, or is cancelled just before."""
        if all(map(self.ends, rows.tolist())):
            return any(self._is_cancelled(rows.tolist(), rise, since, side) for side in (FROM, TO))
        return False

    def ends_short(self, row: int, others: Ints, rise: float, since: float) -> bool:
        """Whether one of the other routes goes the same way and beyond, with no such rise."""
        names = self.network.routes.names
        links = names[row]
        longer = [
            other
            for other in (others.tolist() if isinstance(links, tuple) else ())
            if other != row and names[other][: len(links)] == links
        ]
        heard, level = self._rise_of(longer, since)
        return bool(heard) and level < rise / 2

    def _is_cancelled(self, rows: list[int], rise: float, since: float, side: int) -> bool:
        left = rise
        for _ in range(_HOPS_SEARCHED):
            rows, level = self._rise_of(self.beside(rows, side), since)
            self._watch.normals.low_run[rows] = 0  # such a fall must not become the normal
            if (left := left + level) < rise / 2:
                return True
        return False

    def _rise_of(self, rows: list[int], since: float) -> tuple[list[int], float]:
        """Those that have been heard since then, and their mean rise."""
        if not rows:
            return [], 0.0
        watch, places = self._watch, np.array(rows)
        probes = counts(watch.delay, places, np.full(len(rows), since))[0]
        probes *= is_judged(watch.normals.at(places))
        level = probes @ rises(watch, places, probes).level / max(probes.sum(), 1e-9)
        return places[probes > 0].tolist(), float(level)

    def explain_silence(self, rows: Ints, activity: RouteActivity, now: float) -> Bools:
        """Whether each quiet route only means that traces go another way, or stop before it.

        A timed router owes no answers. If its prober has stopped, the peers' routes say so.
        """
        places_from: defaultdict[str, list[int]] = defaultdict(list)
        for place, row in enumerate(rows.tolist()):
            if ends := self.ends(row):
                places_from[ends[FROM]].append(place)
        explained = np.array([self.is_timed_router(row) for row in rows.tolist()], np.bool_)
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
        for row in range(self._count, len(routes)):
            if ends := segment_ends(routes[row]):
                self._ends[row] = ends
                for side in (FROM, TO):
                    self._rows[side, ends[side]].append(row)
        self._count = len(routes)
