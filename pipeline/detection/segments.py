"""What the names of hop-to-hop segments add to detection."""

from collections import defaultdict

import numpy as np

from pipeline.detection import tuning
from pipeline.detection.evidence import delay_evidence
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.signals import Delay
from pipeline.detection.silence import RouteActivity
from pipeline.records.names import Route, segment_ends

_FROM, _TO = 0, 1


class Segments:
    def __init__(self, network: NamedSystem) -> None:
        self._network = network
        self._indexed: list[Route] | None = None

    def is_slow_router(self, delay: Delay, link: str, rise: float, since: int, tick: int) -> bool:
        """Whether a segment's rise is cancelled by a fall further on, or just before.

        A router that is slow to answer lengthens the segment to it and shortens the one from it,
        and does the opposite when it recovers. Traffic through it is not delayed.
        """
        ends = segment_ends((link,))
        if not ends or (link,) not in self._network.routes.index:
            return False
        for side, other in ((_FROM, _TO), (_TO, _FROM)):
            nodes, left = {ends[other]}, rise
            for _ in range(tuning.HOPS_SEARCHED):
                rows = np.array(sorted(row for node in nodes for row in self._at(side, node)), int)
                rows = rows[delay.routes.count[rows] >= tuning.WARM]
                evidence = delay_evidence(delay.routes.at(rows), since, tick, delay.least)
                change, samples = evidence.change, evidence.samples
                if not samples.any():
                    break
                left += np.average(change, weights=samples)
                if left < rise / 2:
                    return True
                nodes = {self._ends[row][other] for row in rows[samples > 0].tolist()}
        return False

    def explains_silence(self, row: int, activity: RouteActivity, now: float) -> bool:
        """Whether a quiet segment only means that traces go another way, or stop before it."""
        ends = segment_ends(self._network.routes.names[row])
        if not ends:
            return False
        heard = activity.heard
        arriving, leaving = (self._at(side, ends[_FROM]) for side in (_TO, _FROM))
        alive_in, alive_out = (heard[rows] > (heard[row] + now) / 2 for rows in (arriving, leaving))
        if np.isnan(heard[arriving]).all():  # a source, whose other links may be other targets
            return bool((alive_out & (activity.first_seen[leaving] > heard[row])).any())
        return bool(alive_out.any() or not alive_in.any())

    def _at(self, side: int, node: str) -> list[int]:
        """The rows of the segments that have this node on this side."""
        routes = self._network.routes.names
        if routes is not self._indexed:
            self._indexed, self._count = routes, 0
            self._ends: dict[int, tuple[str, str]] = {}
            self._rows: defaultdict[tuple[int, str], list[int]] = defaultdict(list)
        for row in range(self._count, len(routes)):
            if ends := segment_ends(routes[row]):
                self._ends[row] = ends
                self._rows[_FROM, ends[_FROM]].append(row)
                self._rows[_TO, ends[_TO]].append(row)
        self._count = len(routes)
        return self._rows.get((side, node), [])
