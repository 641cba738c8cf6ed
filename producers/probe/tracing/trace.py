"""Finds a route with one short-lived packet at a time, starting from the route as last known.

Any surprise voids all that was confirmed before it. A trace ends when every hop has been
confirmed since the last surprise, so it never joins parts from before and after a change.
After a change that is known already, another router at some hop is no surprise.
"""

from collections.abc import Collection
from typing import NamedTuple, Protocol

_MOST_HOPS = 40
_DEAD_END = 4  # silent hops in a row, while the peer is silent too
_TRIES = 3
_TRIES_BEFORE_FORGETTING = 8  # of a hop that used to answer
_MOST_PASSES = 6  # routers that balance each packet by itself never give one route


class Route(NamedTuple):
    routers: tuple[str | None, ...]  # by TTL; None is a silent one
    complete: bool  # the peer answered after them
    assumed: frozenset[int] = frozenset()  # TTLs whose router was taken from other routes

    def parting_from(self, old: "Route") -> int | None:
        """How many hops come before the first at which another router has answered."""
        for place, (before, now) in enumerate(zip(old.routers, self.routers, strict=False)):
            if before and now and before != now and place + 1 not in old.assumed:
                return place
        return None


class Path(Protocol):
    """What a trace needs of a flow."""

    address: str

    async def ask_hop(self, ttl: int, tries: int) -> str | None:
        """Who answers at this TTL. Silence that a rate limit explains uses up no try."""

    def peer_is_answering(self) -> bool: ...


class Trace:
    def __init__(
        self,
        path: Path,
        known: Route | None,
        presumed: Collection[int] = (),
        after_change: bool = False,
    ) -> None:
        """`presumed` has the TTLs of known hops that were taken from other routes."""
        self._path, self._known, self._presumed = path, known, frozenset(presumed)
        self._hops: list[str | None] = list(known.routers) if known else []
        if known and known.complete:
            self._hops.append(path.address)
        self._after_change = after_change
        self.found_change = False
        self._changed: set[int] = set()  # TTLs
        self.is_unsteady = False  # a hop changed twice, as where each packet is balanced by itself

    async def run(self) -> Route | None:
        """The route now, or None if the known one should stand."""
        ttl, confirmed, passes = 0, 0, 0
        while not self._hops or confirmed < len(self._hops):
            if ttl == 0:
                passes += 1
                if passes > _MOST_PASSES:
                    return None if self._known else self._route()
                if not self._is_complete() and await self._extend():
                    confirmed = 0
                if not self._is_complete() and self._known and self._known.complete:
                    return None
                if not self._hops:
                    break
                # Far hops first: every route shares the near ones, and so their rate limits.
                ttl = len(self._hops)
            was_complete = self._is_complete()
            confirmed = confirmed + 1 if await self._confirm(ttl) else 0
            ttl = 0 if was_complete and not self._is_complete() else ttl - 1
        return self._route()

    def _is_complete(self) -> bool:
        return self._hops[-1:] == [self._path.address]

    def _route(self) -> Route:
        complete = self._is_complete()
        return Route(tuple(self._hops[:-1] if complete else self._hops), complete)

    async def _extend(self) -> bool:
        """Look beyond the last hop for the peer. Returns whether anything answered."""
        before = len(self._hops)
        silent: list[str | None] = []
        for ttl in range(before + 1, _MOST_HOPS + 1):
            hop = await self._path.ask_hop(ttl, tries=1)
            if hop is None:
                silent.append(None)
                if len(silent) >= _DEAD_END and not self._path.peer_is_answering():
                    break
            elif hop in self._hops and not self._path.peer_is_answering():
                break  # a routing loop
            else:
                self._hops += [*silent, hop]
                silent = []
                if self._is_complete():
                    break
                self.found_change = True
        return len(self._hops) > before

    async def _confirm(self, ttl: int) -> bool:
        """Ask one hop again. If it is not as expected, correct it. False is a surprise."""
        expected = self._hops[ttl - 1]
        must_answer = self._after_change or self.found_change or ttl in self._presumed
        in_doubt = must_answer and expected is not None
        hop = await self._path.ask_hop(ttl, _TRIES_BEFORE_FORGETTING if in_doubt else _TRIES)
        if hop == expected:
            return True
        if hop is None and expected != self._path.address and not must_answer:
            return True  # on an unchanged route, a router that keeps quiet is still there
        self._hops[ttl - 1] = hop
        if hop == self._path.address:
            self.found_change |= expected is not None
            del self._hops[ttl:]
        elif hop is not None:
            self.found_change = True
            self.is_unsteady |= ttl in self._changed
            self._changed.add(ttl)
            return self._after_change and expected != self._path.address
        return False
