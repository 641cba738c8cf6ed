"""Keeps the rows in step with the model, as routes change and as more is learned of them."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Ints, Json
from pipeline.detection.detours import Detour
from pipeline.engine.network import Network
from pipeline.incidents.detector import Detector
from pipeline.network.announced import Change
from pipeline.network.model import Moves
from pipeline.network.stored import saved_route
from pipeline.records.json_values import saved_time
from pipeline.records.names import Route
from pipeline.records.pairs import Pair

_FEW_PAIRS = 2000  # with no more, each move is settled at once
_PAIRS_PER_TICK = 16  # so moves wait for about this part of a round of probes


class _Move(NamedTuple):
    pair: Pair
    old: Route
    was_wrong: bool  # the probes never took the old route
    when: float


class Rewiring:
    """Samples take a new route at once. In a large network, the rest is done for many together."""

    def __init__(self, network: Network, detector: Detector, saved: Json) -> None:
        self._network, self._detector = network, detector
        self._activity, self._announced = detector.activity, network.model.announced
        self._moves = [
            _Move(Pair(**pair), saved_route(old), was_wrong, saved_time(when))
            for pair, old, was_wrong, when in saved.get("moves", ())
        ]
        self.due: float = saved.get("due") or math.inf  # the tick from which samples must wait

    def saved(self) -> Json:
        moves = [[move.pair.fields(), *move[1:]] for move in self._moves]
        return {"moves": moves, "due": self.due if self.due < math.inf else None}

    def reroute(self, changes: list[Change], tick: int, now: float) -> None:
        network = self._network
        for change in changes:
            network.reroute(change.pair)
            pair, old, new, was_wrong = network.pairs.as_measured(change)
            if old != new:
                self._moves.append(_Move(pair, old, was_wrong, now))
        if self._announced.unsettled or self._moves:
            wait = max(len(self._announced.entries) - _FEW_PAIRS, 0) // _PAIRS_PER_TICK
            self.due = min(self.due, tick + 1 + wait)

    def settle(self, now: float) -> bool:
        """Returns whether it left rows for `tidy` to remove."""
        network, index, detours = self._network, self._network.routes.index, []
        network.settle()
        moves, self._moves, self.due = self._moves, [], math.inf
        for pair, old, was_wrong, when in moves:
            new = network.pairs.current(pair)
            if old not in index:
                self._retrace(old, new, when)
            for left, taken in network.for_all_traffic(old, new):
                if old != new and left in index and not network.pairs.is_taken(old):
                    is_direct = 1 in (len(old), len(new)) and (pair.direct_link,) in (old, new)
                    new_row = None if is_direct else network.row_of(taken)
                    detours.append(Detour(index[left], new_row, when, was_wrong))
        network.commit()
        self._detector.reroute(detours, now)
        # A route that was wrong, or never used, would seem to tell links apart.
        rows, delivered, lost = [], self._activity.delivered, self._activity.lost
        for row, _, _, was_wrong in detours:
            if was_wrong or not delivered[row] + lost[row]:
                rows.append(row)
        self._discard(np.array(rows, int))
        return bool(rows)

    def withdraw(self, changes: list[Change], now: float) -> None:
        """These pairs will not be probed again. It leaves their rows for `tidy` to remove."""
        network = self._network
        for change in changes:
            network.reroute(change.pair)
        network.settle()
        left = (change.old for change in map(network.pairs.as_measured, changes))
        rows = network.rows_on([route for route in left if not network.pairs.is_taken(route)])
        self._detector.withdraw(rows, now)
        self._discard(rows)

    def tidy(self, now: float) -> None:
        self.forget(self._activity.retired & (self._probes() == 0), now)

    def relink(self, moves: Moves, reweighed: set[str] | None, now: float) -> dict[str, str]:
        """Rows keep their figures under their routes' new links. Returns the links renamed.

        `reweighed` has the links whose weights may have changed. None is all of them.
        """
        network, index = self._network, self._network.routes.index
        moves = [each for move in moves for each in network.for_all_traffic(*move)]
        # Most routes stay as they are, and matter here only if another one meets them.
        involved = {route for old, new in moves if old != new for route in (old, new)}
        successors: defaultdict[Route, set[Route]] = defaultdict(set)
        for old, new in moves:
            is_touched = reweighed is None or old in involved or not reweighed.isdisjoint(old)
            if is_touched and old in index:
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
        self.reroute([Change(p, (p.direct_link,), e.route, False) for p, e in entries], 0, now)
        self.settle(now)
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

    def _discard(self, rows: Ints) -> None:
        """Removing them now would cost a pass."""
        if len(rows):
            self._network.blank(rows)
            self._activity.retired[rows] = True

    def _retrace(self, old: Route, new: Route, now: float) -> None:
        """A log of traces measures a route by its segments, which are rows of their own."""
        if isinstance(old, tuple) and isinstance(new, tuple):
            index = self._network.routes.index
            left = [index.get((link,)) for link in old if link not in new]
            if not left or None in left:
                return
            taken = [self._network.row_of((link,)) for link in new if link not in old]
            self._network.commit()
            if taken and None not in taken:
                self._detector.retrace(np.array(left), np.array(taken), now)

    def _probes(self) -> Ints:
        return self._activity.delivered + self._activity.lost
