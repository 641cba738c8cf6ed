"""The routes that probers have announced, with each way out joined to its way back.

A pair's samples take its new route at once. Who is on each route, which the detector goes by, is
only brought up to date by `settle`. So it does not matter how far ahead of the samples this runs.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from pipeline.network.traces import Trace
from pipeline.records import limits
from pipeline.records.names import Route
from pipeline.records.pairs import Announcement, Pair

Flow = tuple[str, str, int]  # two addresses and the flow's number

_BOTH_NOTICE_SECONDS = 60.0  # within which both ends announce one change, or mend a first trace


class Basis(StrEnum):
    """What a pair's route rests on."""

    WHOLE = "whole"
    ASSUMED = "assumed"  # nobody has announced the way back
    NEW_OUT = "new out"  # the way out has changed, and the way back may be about to
    NEW_BACK = "new back"


class Trip(NamedTuple):
    out: Trace
    back: Trace | None


class Change(NamedTuple):
    pair: Pair
    old: Route
    new: Route
    was_wrong: bool  # the probes never took the old route; it was only our best knowledge


@dataclass(slots=True)
class Entry:
    announcement: Announcement
    trace: Trace | None
    heard: float
    route: Route
    trip: Trip | None = None  # that the route was made from, unless it was announced whole
    basis: Basis = Basis.WHOLE
    since: float = math.nan  # when the route was set
    traced: float = math.nan  # when the trace was first announced

    @property
    def settled_trip(self) -> Trip | None:
        """None while one half of it may be about to change."""
        return self.trip if self.basis is Basis.WHOLE else None


class AnnouncedRoutes:
    def __init__(self, router: Callable[[Trace, Trace | None], Route]) -> None:
        self._router = router
        self.entries: dict[Pair, Entry] = {}
        # Trips that probes have left. They still show the network, and their routes have figures.
        self.past: OrderedDict[Trip, tuple[Route, float]] = OrderedDict()
        self._pairs_of: dict[Flow, tuple[Pair, ...]] = {}
        self._pairs_on: dict[Route, tuple[Pair, ...]] = {}
        self.unsettled: dict[Pair, tuple[Route | None, Trip | None]] = {}  # as each was before
        self._flows: dict[str, dict[str, set[int]]] = {}  # by source and target
        self.withdrawn = 0  # traces that turned out wrong, or expired

    def has_room_for(self, pair: Pair) -> bool:
        return len(self.entries) < limits.ANNOUNCED_ROUTES or pair in self.entries

    def route_of(self, pair: Pair) -> Route:
        entry = self.entries.get(pair)
        return entry.route if entry else (pair.direct_link,)

    def pairs_on(self, route: Route) -> tuple[Pair, ...]:
        return self._pairs_on.get(route, ())

    def trip_on(self, pair: Pair) -> Trip | None:
        """That of a pair which `pairs_on` has given."""
        return self.unsettled[pair][1] if pair in self.unsettled else self.entries[pair].trip

    def is_traced(self, route: Route) -> bool:
        """Whether the model made this route, so that its links weigh what the model says."""
        return any(map(self.trip_on, self.pairs_on(route)))

    def settle(self) -> None:
        for pair, (route, _) in self.unsettled.items():
            if route is not None:
                _discard(self._pairs_on, route, pair)
            if entry := self.entries.get(pair):
                _add(self._pairs_on, entry.route, pair)
        self.unsettled = {}

    def load(self, entries: list[Entry], unsettled: dict[Pair, Any]) -> None:
        routes = {entry.announcement.pair: entry.route for entry in entries}
        for pair, route in (routes | {pair: old for pair, (old, _) in unsettled.items()}).items():
            if route is not None:
                _add(self._pairs_on, route, pair)
        for entry in entries:
            self._put(entry)
        self.unsettled = unsettled

    def traces(self) -> Iterator[Trace]:
        yield from filter(None, (entry.trace for entry in self.entries.values()))
        yield from filter(None, (trace for trip in self.past for trace in trip))

    def settled_trips(self) -> Iterator[Trip]:
        yield from filter(None, (entry.settled_trip for entry in self.entries.values()))
        yield from self.past

    def renew(self, announcement: Announcement, now: float) -> bool:
        """Take the announcement if it is only a repeat, as most are."""
        entry = self.entries.get(announcement.pair)
        if not entry or not (
            entry.announcement is announcement or entry.announcement == announcement
        ):
            return False
        entry.heard = now
        return True

    def announce(self, announcement: Announcement, now: float) -> list[Change]:
        """Take the announcement, and say whose routes it changes."""
        pair, trace = announcement.pair, Trace.of(announcement)
        self._unsettle(pair)
        entry = self._pop(pair) or Entry(announcement, None, now, (pair.direct_link,))
        before, is_young = entry.trace, not now - entry.traced > _BOTH_NOTICE_SECONDS
        mended = bool(
            announcement.one_way and trace and before and trace.corrects(before, is_young)
        )
        same_way_out = entry.trip is not None and entry.announcement.links == announcement.links
        entry.announcement, entry.trace, entry.heard = announcement, trace, now
        if not same_way_out:
            entry.traced = now
        self.withdrawn += mended
        self._put(entry)
        changed = Basis.NEW_BACK if same_way_out else Basis.NEW_OUT
        changes = self._join(entry, now, changed, mended)
        for opposite in self.opposites(announcement):
            self._unsettle(opposite.announcement.pair)
            changes += self._join(opposite, now, Basis.NEW_BACK, mended)
        return changes

    def expire(self, before: float) -> list[Change]:
        """Forget the routes that were last announced before this time."""
        old = [pair for pair, entry in self.entries.items() if entry.heard < before]
        left = [trip for trip, (_, when) in self.past.items() if when < before]
        for trip in left:
            del self.past[trip]
        self.withdrawn += len(left)
        return self.withdraw(old)

    def flows_between(self, source: str, target: str) -> list[Pair]:
        return [
            Pair(source, target, flow)
            for flow in sorted(self._flows.get(source, {}).get(target, ()))
        ]

    def targets_of(self, source: str) -> list[str]:
        return sorted(self._flows.get(source, ()))

    def withdraw(self, pairs: list[Pair]) -> list[Change]:
        self.withdrawn += len(pairs)
        return [self._drop(pair) for pair in pairs]

    def route_again(self) -> list[tuple[Route, Route]]:
        """After more is known of the network: each trip's route as it was, and as it is now."""
        moves = []
        for pair, entry in self.entries.items():
            if entry.trip:
                route = self._router(*entry.trip)
                moves.append((entry.route, route))
                if route != entry.route:
                    self._unsettle(pair)
                    entry.route = route
        for trip, (route, when) in self.past.items():
            self.past[trip] = self._router(*trip), when
            moves.append((route, self.past[trip][0]))
        self.settle()
        return moves

    def opposites(self, announcement: Announcement) -> list[Entry]:
        """The ways out of the same flow in the other direction: by address, or else by name."""
        if not announcement.one_way:
            return []
        pair, pairs = announcement.pair, None
        if announcement.addresses:
            own, peer = announcement.addresses
            pairs = self._pairs_of.get((peer, own, pair.flow))
        ordered = list(pairs or [Pair(pair.target, pair.source, pair.flow)])
        if len(ordered) > 1:
            ordered.sort(key=str)
        found = map(self.entries.get, ordered)
        return [entry for entry in found if entry and entry.announcement.one_way]

    def trip_of(self, entry: Entry) -> Trip | None:
        if not (entry.announcement.one_way and entry.trace):
            return None
        opposites = self.opposites(entry.announcement)
        return Trip(entry.trace, opposites[-1].trace if opposites else None)

    def _unsettle(self, pair: Pair) -> None:
        if pair not in self.unsettled:
            entry = self.entries.get(pair)
            self.unsettled[pair] = (entry.route, entry.trip) if entry else (None, None)

    def _put(self, entry: Entry) -> None:
        pair, addresses = entry.announcement.pair, entry.announcement.addresses
        self.entries[pair] = entry
        self._flows.setdefault(pair.source, {}).setdefault(pair.target, set()).add(pair.flow)
        if addresses:
            _add(self._pairs_of, (*addresses, pair.flow), pair)

    def _join(self, entry: Entry, now: float, changed: Basis, mended: bool) -> list[Change]:
        """Work out the entry's route again, now that one half of it may have `changed`."""
        left, entry.trip = entry.trip, self.trip_of(entry)
        route: Route = entry.announcement.links
        basis = Basis.WHOLE
        if entry.trip:
            route, basis = self._router(*entry.trip), changed if entry.trip.back else Basis.ASSUMED
        if route == entry.route:
            if entry.basis is Basis.ASSUMED and basis is not Basis.ASSUMED:
                entry.basis = Basis.WHOLE  # the assumption was right
            return []

        corrected = entry.basis is Basis.ASSUMED and changed is Basis.NEW_BACK
        half_known = {entry.basis, basis} == {Basis.NEW_OUT, Basis.NEW_BACK}
        caught_up = half_known and now - entry.since < _BOTH_NOTICE_SECONDS
        first = len(entry.route) == 1 and entry.route == (entry.announcement.pair.direct_link,)
        was_wrong = mended or corrected or caught_up
        change = Change(entry.announcement.pair, entry.route, route, was_wrong)
        if left and not was_wrong:
            self._leave(left, entry.route, now)
        if basis is not Basis.ASSUMED and (first or was_wrong):
            basis = Basis.WHOLE
        entry.route, entry.basis, entry.since = route, basis, now
        return [change]

    def _leave(self, trip: Trip, route: Route, now: float) -> None:
        self.past[trip] = route, now
        self.past.move_to_end(trip)
        if len(self.past) > limits.ANNOUNCED_ROUTES:
            self.past.popitem(last=False)

    def _pop(self, pair: Pair) -> Entry | None:
        entry = self.entries.pop(pair, None)
        if entry and entry.announcement.addresses:
            _discard(self._pairs_of, (*entry.announcement.addresses, pair.flow), pair)
        return entry

    def _drop(self, pair: Pair) -> Change:
        route = self.route_of(pair)
        self._unsettle(pair)
        self._pop(pair)
        targets = self._flows[pair.source]
        targets[pair.target].remove(pair.flow)
        if not targets[pair.target]:
            del targets[pair.target]
        if not targets:
            del self._flows[pair.source]
        return Change(pair, route, self.route_of(pair), was_wrong=False)


def _add(index: dict[Any, tuple[Pair, ...]], key: object, pair: Pair) -> None:
    index[key] = *index.get(key, ()), pair


def _discard(index: dict[Any, tuple[Pair, ...]], key: object, pair: Pair) -> None:
    if len(pairs := index.pop(key)) > 1:
        index[key] = tuple(other for other in pairs if other != pair)
