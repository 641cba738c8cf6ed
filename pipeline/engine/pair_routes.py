"""Finds the route of a probe that gives only its two ends."""

import logging

from pipeline.engine.announced import AnnouncedRoutes
from pipeline.records.names import Route, printable, quoted
from pipeline.records.pairs import Pair
from pipeline.topology.path_finder import PathFinder

log = logging.getLogger(__name__)

_MOST_WARNINGS = 100


class PairRoutes:
    """By the topology, else by what probers announced, else as one direct link."""

    def __init__(self, finder: PathFinder, announced: AnnouncedRoutes) -> None:
        self._finder, self.announced = finder, announced
        self._warned: set[tuple[str, str]] = set()

    def route_of(self, pair: Pair) -> Route:
        path = self._finder.path_between(pair.source, pair.target)
        route = path or self.announced.route_of(pair)
        ends = (pair.source, pair.target)
        if not self._finder.is_empty and ends not in self._warned:
            self._warn(ends, self._finder.doubt(path) if path else self._lack(pair, route))
        return route

    def _lack(self, pair: Pair, route: Route) -> str | None:
        if len(self._warned) > _MOST_WARNINGS:
            return None  # finding the nearest name is slow
        direct = route == (pair.direct_link,)
        instead = f"the one link {quoted(pair.direct_link)}" if direct else "its announced route"
        hint = self._finder.hint(pair.source, pair.target)
        return (
            f"the topology has no path from {quoted(pair.source)} to {quoted(pair.target)}, "
            f"so that pair is measured as {instead}{hint}"
        )

    def _warn(self, ends: tuple[str, str], warning: str | None) -> None:
        if warning and len(self._warned) <= _MOST_WARNINGS:
            self._warned.add(ends)
            last = len(self._warned) > _MOST_WARNINGS
            log.warning("%s", "further pairs get no warning" if last else printable(warning))
