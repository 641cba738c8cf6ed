"""The routes that probers have announced, with each way out joined to its way back."""

import logging
import math
from collections import OrderedDict
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from pipeline.arrays import Json
from pipeline.records import limits
from pipeline.records.addresses import parsed
from pipeline.records.names import WAY_BACK
from pipeline.records.pairs import Announcement, Pair

log = logging.getLogger(__name__)

Links = tuple[str, ...]
Flow = tuple[str, str, int]  # two addresses and the flow's number

_BOTH_NOTICE_SECONDS = 60.0  # within which both ends announce one change of route
_HOST_BITS = {4: 8, 6: 64}  # the two ends of a cable differ in no higher bit of their addresses


class _Basis(StrEnum):
    """What a pair's route rests on."""

    WHOLE = "whole"
    ASSUMED = "assumed"  # nobody has announced the way back
    NEW_OUT = "new out"  # the way out has changed, and the way back may be about to
    NEW_BACK = "new back"


class Change(NamedTuple):
    pair: Pair
    old: Links
    new: Links
    was_wrong: bool  # the probes never took the old route; it was only our best knowledge


@dataclass
class _Entry:
    announcement: Announcement
    heard: float
    route: Links
    basis: _Basis
    since: float  # when the route was set


class AnnouncedRoutes:
    def __init__(self, saved: Json) -> None:
        self._entries: OrderedDict[Pair, _Entry] = OrderedDict()  # the longest unheard first
        self._pairs_of: dict[Flow, dict[Pair, None]] = {}
        self._far_end: dict[str, str] = dict(saved.get("far_ends", {}))
        self._pairs_on: dict[Links, dict[Pair, None]] = {}
        self._warned = False
        for fields, heard, route, basis, since in saved.get("routes", ()):
            heard, since = (math.nan if time is None else time for time in (heard, since))
            announcement = Announcement.from_record(fields)
            self._put(_Entry(announcement, heard, tuple(route), _Basis(basis), since))

    def saved(self) -> Json:
        routes = [
            [entry.announcement.fields(), entry.heard, entry.route, entry.basis, entry.since]
            for entry in self._entries.values()
        ]
        return {"routes": routes, "far_ends": dict(self._far_end)}

    def route_of(self, pair: Pair) -> Links:
        entry = self._entries.get(pair)
        return entry.route if entry else (pair.direct_link,)

    def label(self, route: Links) -> str | None:
        """The name of a pair that takes this route."""
        return min((pair.label for pair in self._pairs_on.get(route, ())), default=None)

    def replaced_by(self, announcement: Announcement) -> Links | None:
        """The pair's route so far, if it and the new one are whole and concern no other pair."""
        before = self._entries.get(announcement.pair)
        is_whole = before and not (before.announcement.one_way or announcement.one_way)
        return before.route if before and is_whole else None

    def renew(self, announcement: Announcement, now: float) -> bool:
        """Take the announcement if it only repeats a whole route, as most do."""
        entry = self._entries.get(announcement.pair)
        if not entry or announcement.one_way or entry.announcement != announcement:
            return False
        entry.heard = now
        self._entries.move_to_end(announcement.pair)
        return True

    def announce(self, announcement: Announcement, now: float) -> list[Change]:
        """Take the announcement, and say whose routes it changes."""
        pair = announcement.pair
        before, changes = self._pop(pair), []
        if before and before.basis is _Basis.ASSUMED and not self._opposites(before.announcement):
            # Far ends learned since then put the old route right, before it is left behind.
            changes += self._join(before, now, _Basis.NEW_BACK)
        entry = _Entry(announcement, now, (pair.direct_link,), _Basis.WHOLE, now)
        if before:
            entry.route, entry.basis, entry.since = before.route, before.basis, before.since
        self._put(entry)
        same_way_out = before is not None and before.announcement.links == announcement.links
        changes += self._join(entry, now, _Basis.NEW_BACK if same_way_out else _Basis.NEW_OUT)
        for opposite in self._opposites(announcement):
            changes += self._join(opposite, now, _Basis.NEW_BACK)
        if len(self._entries) > limits.ANNOUNCED_ROUTES:
            changes.append(self._drop(next(iter(self._entries))))
            self._warn_of_limit()
        return changes

    def expire(self, before: float) -> list[Change]:
        """Forget the routes that were last announced before this time."""
        old = [pair for pair, entry in self._entries.items() if entry.heard < before]
        changes = [self._drop(pair) for pair in old]
        if self._far_end:
            used = {link for entry in self._entries.values() for link in entry.route}
            self._far_end = {near: far for near, far in self._far_end.items() if near in used}
        return changes

    def _join(self, entry: _Entry, now: float, changed: _Basis) -> list[Change]:
        """Work out the entry's route again, now that one half of it may have `changed`."""
        out, opposites = entry.announcement.links, self._opposites(entry.announcement)
        if not entry.announcement.one_way:
            route, basis = out, _Basis.WHOLE
        elif opposites:
            back = opposites[-1].announcement.links
            self._learn_far_ends(out, back)
            route, basis = out + back, changed
        else:
            assumed = (self._far_end.get(link, WAY_BACK + link) for link in reversed(out))
            route, basis = (*out, *assumed), _Basis.ASSUMED
        if route == entry.route:
            if entry.basis is _Basis.ASSUMED and basis is not _Basis.ASSUMED:
                entry.basis = _Basis.WHOLE  # the assumption was right
            return []

        corrected = entry.basis is _Basis.ASSUMED and changed is _Basis.NEW_BACK
        half_known = {entry.basis, basis} == {_Basis.NEW_OUT, _Basis.NEW_BACK}
        caught_up = half_known and now - entry.since < _BOTH_NOTICE_SECONDS
        first = entry.route == (entry.announcement.pair.direct_link,)
        change = Change(entry.announcement.pair, entry.route, route, corrected or caught_up)
        if basis is not _Basis.ASSUMED and (first or change.was_wrong):
            basis = _Basis.WHOLE
        if self._entries.get(change.pair) is entry:
            _discard(self._pairs_on, entry.route, change.pair)
            self._pairs_on.setdefault(route, {})[change.pair] = None
        entry.route, entry.basis, entry.since = route, basis, now
        return [change]

    def _opposites(self, announcement: Announcement) -> list[_Entry]:
        """The ways out of the same flow in the other direction: by address, or else by name."""
        if not announcement.one_way:
            return []
        pair, pairs = announcement.pair, None
        if announcement.addresses:
            own, peer = announcement.addresses
            pairs = self._pairs_of.get((peer, own, pair.flow))
        found = map(self._entries.get, pairs or [Pair(pair.target, pair.source, pair.flow)])
        return [entry for entry in found if entry and entry.announcement.one_way]

    def _learn_far_ends(self, out: Links, back: Links) -> None:
        """Interfaces that face each other are mirrored in a route, and have close addresses."""
        if len(out) == len(back):
            for near, far in zip(out, reversed(back), strict=True):
                known = self._far_end.get(near, "")
                if _distance(near, far) < _distance(near, known):
                    self._far_end[near] = far

    def _put(self, entry: _Entry) -> None:
        pair, addresses = entry.announcement.pair, entry.announcement.addresses
        self._entries[pair] = entry
        self._pairs_on.setdefault(entry.route, {})[pair] = None
        if addresses:
            self._pairs_of.setdefault((*addresses, pair.flow), {})[pair] = None

    def _pop(self, pair: Pair) -> _Entry | None:
        entry = self._entries.pop(pair, None)
        if entry:
            _discard(self._pairs_on, entry.route, pair)
            if entry.announcement.addresses:
                _discard(self._pairs_of, (*entry.announcement.addresses, pair.flow), pair)
        return entry

    def _drop(self, pair: Pair) -> Change:
        route = self.route_of(pair)
        self._pop(pair)
        return Change(pair, route, self.route_of(pair), was_wrong=False)

    def _warn_of_limit(self) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "over %d pairs have announced a route, so the longest unheard are forgotten",
                limits.ANNOUNCED_ROUTES,
            )


def _discard(index: dict[Any, dict[Pair, None]], key: object, pair: Pair) -> None:
    del index[key][pair]
    if not index[key]:
        del index[key]


def _distance(link: str, other: str) -> float:
    """The highest bit in which two addresses of one subnet differ; otherwise infinity."""
    first, second = parsed(link), parsed(other)
    if first is None or second is None or first.version != second.version:
        return math.inf
    bits = (int(first) ^ int(second)).bit_length()
    return bits if 0 < bits <= _HOST_BITS[first.version] else math.inf
