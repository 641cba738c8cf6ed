"""The one model of the network. It takes announcements, and says which links each pair crosses.

A new route is found at once, from the layout as it stands. Working the layout out again takes a
pass over all the traces, so it is done only after a trace has shown something new, and the records
that follow must pay for it. That keeps the cost of a change constant on average.
"""

import logging
import math
from dataclasses import replace

from pipeline.arrays import Json
from pipeline.network.announced import AnnouncedRoutes, Change
from pipeline.network.chart import Chart
from pipeline.network.given_map import GivenMap, with_names_of
from pipeline.network.inventory import Inventory
from pipeline.network.layout import Layout
from pipeline.network.stored import FrozenRoutes, load_routes
from pipeline.network.traces import Trace
from pipeline.records.names import Route, printable
from pipeline.records.pairs import Announcement, Pair

log = logging.getLogger(__name__)

_RECORDS_PER_ROUTE = 16  # that pay for one pass
_CREDIT = 200_000  # records, so that a small network need not wait to pay
_FEW_PAIRS = 64  # with no more, a pass is made at once
_DISAGREEMENTS_SHOWN = 3

Moves = list[tuple[Route, Route]]  # each route as it was named, and as it is now


class Model:
    """A `tick` numbers a record, whether sample or announcement, within the whole stream."""

    def __init__(self, given: Chart, graph: GivenMap | None, saved: Json) -> None:
        self._graph = graph
        self._given = given = self._with_inventory(given, given.inventory)
        self.announced = AnnouncedRoutes(self._route)
        self.layout = Layout(load_routes(saved, self.announced), given, graph)
        self.layout.split_links(saved.get("split", ()))
        self._due: int | None = saved.get("due")
        self._has_news: bool = saved.get("has_news", False)
        self._paid_at: int = saved.get("paid_at", 0)
        self._told: set[str] = set()

    def frozen(self) -> FrozenRoutes:
        passes = {"due": self._due, "has_news": self._has_news, "paid_at": self._paid_at}
        split = {"split": sorted(self.layout.split)}
        return FrozenRoutes(self.announced, self.layout.traces, passes | split)

    @property
    def chart(self) -> Chart:
        return self.layout.chart

    @property
    def pass_due(self) -> float:
        """The tick from which a sample must wait for a pass."""
        return math.inf if self._due is None else self._due

    def ask_for_pass(self, tick: int) -> None:
        if self._due is None:
            # Probers tell of one change within a round of probes, and one pass can serve them all.
            wait = max(len(self.announced.entries) - _FEW_PAIRS, 0)
            self._due = max(tick + wait, self._paid_at - _CREDIT)

    def announce(self, announcement: Announcement, now: float, tick: int) -> list[Change]:
        withdrawn, changes = self.announced.withdrawn, self.announced.announce(announcement, now)
        entry = self.announced.entries[announcement.pair]
        if not self._has_news and (
            self.announced.withdrawn > withdrawn
            or (entry.trace and not self.layout.has_seen(entry.trace))
            or ((trip := entry.settled_trip) and self.layout.crossed_one_way(*trip))
        ):
            self._note_news(tick)
        return changes

    def expire(self, before: float, tick: int) -> list[Change]:
        withdrawn, changes = self.announced.withdrawn, self.announced.expire(before)
        if self.announced.withdrawn > withdrawn:
            self._note_news(tick)
        return changes

    def withdraw(self, pairs: list[Pair], tick: int) -> list[Change]:
        if pairs:
            self._note_news(tick)
        return self.announced.withdraw(pairs)

    def set_inventory(self, inventory: Inventory, tick: int) -> None:
        self._given = self._with_inventory(self._given, inventory)
        self._note_news(tick)

    def make_pass(self, tick: int, routes: int) -> Moves:
        """The caller tidies its own `routes` in the same pass."""
        size = routes + len(self.announced.entries) + len(self.announced.past)
        self._paid_at = max(self._paid_at, tick) + _RECORDS_PER_ROUTE * size
        has_news, self._has_news, self._due = self._has_news, False, None
        if not has_news:
            return []
        self.layout = Layout(dict.fromkeys(self.announced.traces()), self._given, self._graph)
        if self._graph:
            trips, once = self.announced.settled_trips(), self.layout.crossed_one_way
            self.layout.split_links({link for trip in trips for link in once(*trip)})
        return self.announced.route_again()

    def warn_of_disagreements(self) -> None:
        """Once, unless later traces disagree elsewhere."""
        found = self.layout.disagreements()
        if found and self._told.isdisjoint(found):
            more = len(found) - _DISAGREEMENTS_SHOWN
            shown = "; ".join(found[:_DISAGREEMENTS_SHOWN]) + (f"; and {more:,} more" * (more > 0))
            text = f"the traces and the graph disagree, and the traces are used: {shown}"
            log.warning("%s", printable(text))
        self._told.update(found)

    def _with_inventory(self, given: Chart, inventory: Inventory) -> Chart:
        graph = self._graph
        return replace(given, inventory=with_names_of(graph, inventory) if graph else inventory)

    def _note_news(self, tick: int) -> None:
        self._has_news = True
        self.ask_for_pass(tick)

    def _route(self, out: Trace, back: Trace | None) -> Route:
        return self.layout.route(out, back)
