"""Keeps the rows in step with the model, as routes change and as more is learned of them."""

from collections import defaultdict

import numpy as np

from pipeline.arrays import Bools, Ints
from pipeline.engine.network import Network
from pipeline.incidents.detector import Detector
from pipeline.network.announced import Change
from pipeline.network.model import Moves
from pipeline.records.names import Route


class Rewiring:
    def __init__(self, network: Network, detector: Detector) -> None:
        self._network, self._detector = network, detector
        self._activity = detector.activity

    def reroute(self, changes: list[Change], now: float) -> bool:
        """Returns whether it left rows for `tidy` to remove."""
        network, index, is_untidy = self._network, self._network.routes.index, False
        for change in changes:
            network.reroute(change.pair)
        for pair, old, new, was_wrong in map(network.pairs.as_measured, changes):
            if old != new and old not in index:
                self._retrace(old, new, now)
            if old == new or network.pairs.is_taken(old):
                continue
            is_direct = (pair.direct_link,) in (old, new)
            for left, taken in network.for_all_traffic(old, new):
                if (row := index.get(left)) is None:
                    continue
                new_row = None if is_direct else network.row_of(taken)
                self._detector.reroute(row, new_row, now, was_wrong)
                if was_wrong or not self._activity.delivered[row] + self._activity.lost[row]:
                    self._discard(row)  # such a route would seem to tell links apart
                    is_untidy = True
        return is_untidy

    def withdraw(self, changes: list[Change], now: float) -> None:
        """These pairs will not be probed again. It leaves their rows for `tidy` to remove."""
        network = self._network
        for change in changes:
            network.reroute(change.pair)
        left = (change.old for change in map(network.pairs.as_measured, changes))
        rows = network.rows_on([route for route in left if not network.pairs.is_taken(route)])
        self._detector.withdraw(rows, now)
        for row in rows.tolist():
            self._discard(row)

    def tidy(self, now: float) -> None:
        self.forget(self._activity.retired & (self._probes() == 0), now)

    def relink(self, moves: Moves, now: float) -> dict[str, str]:
        """Rows keep their figures under their routes' new links. Returns the links renamed."""
        network, index = self._network, self._network.routes.index
        successors: defaultdict[Route, set[Route]] = defaultdict(set)
        for old, new in (each for move in moves for each in network.for_all_traffic(*move)):
            if old in index:
                successors[old].add(new)
        heirs: dict[Route, Route] = {}  # for each new route, the old one whose figures it takes
        probes = self._probes()
        for old in sorted(successors, key=lambda route: (-probes[index[route]], index[route])):
            new, *others = successors[old]
            if not others and (new in successors or new not in index):
                heirs.setdefault(new, old)
        # A row that pooled several routes is not sound, and one route needs only one row.
        spare = np.zeros(len(index), np.bool_)
        spare[[index[old] for old in successors.keys() - set(heirs.values())]] = True
        self.forget(spare, now)
        return network.relink({old: new for new, old in heirs.items()})

    def upgrade(self, moves: Moves, now: float) -> None:
        """Before format 3, a graph overrode traces, and a route that was left kept no trace."""
        network = self._network
        entries = network.model.announced.entries.items()
        self.reroute([Change(p, (p.direct_link,), e.route, False) for p, e in entries], now)
        gone = {link for old, _ in moves for link in old} - {
            link for _, new in moves for link in new
        }
        misnamed = np.array(
            [not gone.isdisjoint(route) for route in network.routes.names], np.bool_
        )
        self.forget(self._activity.retired & misnamed, now)
        self.tidy(now)

    def forget(self, routes: Bools, now: float) -> int:
        """Remove those that the topology does not list, and say how many they were."""
        routes = routes & self._network.learned() if routes.any() else routes
        self.remove(routes, now)
        return int(routes.sum())

    def remove(self, routes: Bools, now: float) -> None:
        if routes.any():
            self._detector.remove(routes, now)
            self._network.keep(~routes)

    def _discard(self, row: int) -> None:
        """Removing it now would cost a pass."""
        self._network.blank(row)
        self._activity.retired[row] = True

    def _retrace(self, old: Route, new: Route, now: float) -> None:
        """A log of traces measures a route by its segments, which are rows of their own."""
        if isinstance(old, tuple) and isinstance(new, tuple):
            index = self._network.routes.index
            left = [index.get((link,)) for link in old if link not in new]
            if not left or None in left:
                return
            taken = [self._network.row_of((link,)) for link in new if link not in old]
            if taken and None not in taken:
                self._detector.retrace(np.array(left), np.array(taken), now)

    def _probes(self) -> Ints:
        return self._activity.delivered + self._activity.lost
