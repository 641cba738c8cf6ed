"""Finds the route of a probe that gives only its two ends."""

import logging

from pipeline.network.announced import AnnouncedRoutes, Change
from pipeline.records.names import Route, printable, quoted
from pipeline.records.pairs import Pair
from pipeline.records.routers import is_router_target
from pipeline.topology.path_finder import PathFinder

log = logging.getLogger(__name__)

_MOST_WARNINGS = 100


class PairRoutes:
    """By a named path, else by what was traced, else by the graph, else as one direct link."""

    def __init__(self, finder: PathFinder, announced: AnnouncedRoutes) -> None:
        self._finder, self._announced = finder, announced
        self._warned: set[tuple[str, str]] = set()
        self._has_doubted = False

    def route_of(self, pair: Pair) -> Route:
        route = self.current(pair)
        ends = (pair.source, pair.target)
        if (
            not self._finder.is_empty
            and ends not in self._warned
            and not is_router_target(pair.target)
        ):
            self._warn(ends, self._doubt(pair, route))
        return route

    def current(self, pair: Pair) -> Route:
        return self._preferred(pair, self._announced.route_of(pair))

    def as_measured(self, change: Change) -> Change:
        """The same change between the routes that samples are put on."""
        if self._finder.is_empty:
            return change
        old, new = (self._preferred(change.pair, route) for route in (change.old, change.new))
        was_a_guess = isinstance(old, str) and old != change.old
        return Change(change.pair, old, new, change.was_wrong or was_a_guess)

    def is_taken(self, route: Route) -> bool:
        return bool(self._announced.pairs_on(route))

    def label(self, route: Route) -> str | None:
        """The name of a pair that takes this route."""
        return min(map(self._label, self._announced.pairs_on(route)), default=None)

    def _label(self, pair: Pair) -> str:
        """The pair's other flows may be on the graph's path, which has the plain name."""
        return pair.label + "#0" * (not pair.flow and self.is_taken(pair.label))

    def _preferred(self, pair: Pair, announced: Route) -> Route:
        finder = self._finder
        if finder.is_empty or not (path := finder.path_between(pair.source, pair.target)):
            return announced
        if not finder.graph or announced == (pair.direct_link,):
            return path
        entry = self._announced.entries.get(pair)
        if entry and entry.announcement.one_way:
            return announced  # the model has laid it over the graph
        is_alike = len(finder.row(path) or ()) == len(announced) and not finder.doubt(path)
        return path if is_alike else announced

    def _doubt(self, pair: Pair, route: Route) -> str | None:
        if len(self._warned) > _MOST_WARNINGS:
            return None  # finding the nearest name is slow
        if self._finder.path_between(pair.source, pair.target):
            is_news = isinstance(route, str) and not self._has_doubted
            doubt = self._finder.doubt(str(route)) if is_news else None
            self._has_doubted |= bool(doubt)  # in a fabric, nearly every pair has the same one
            return doubt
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
