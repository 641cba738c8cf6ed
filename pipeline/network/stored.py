"""The announced routes as they are saved. Each trace is written once, and then goes by number."""

import sys
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import orjson

from pipeline.arrays import Json
from pipeline.network.announced import AnnouncedRoutes, Basis, Entry, Trip
from pipeline.network.traces import Trace
from pipeline.records.json_values import saved_time
from pipeline.records.names import Route
from pipeline.records.pairs import Announcement, Pair

_COLUMNS = ("announcement", "heard", "route", "basis", "since", "traced", "trip")


class FrozenRoutes:
    """A copy that is quick to take. Putting it in its saved form can wait for another thread."""

    def __init__(self, announced: AnnouncedRoutes, surveyed: list[Trace], more: Json) -> None:
        self._columns = [
            list(map(attrgetter(name), announced.entries.values())) for name in _COLUMNS
        ]
        self._past, self._unsettled = dict(announced.past), dict(announced.unsettled)
        self._surveyed, self._more = surveyed, more

    def announcements(self) -> Iterator[tuple[Announcement, Route]]:
        return zip(self._columns[0], self._columns[2], strict=True)

    def saved(self) -> Json:
        numbers = {trace: number for number, trace in enumerate(self._surveyed)}

        def numbered(trip: Trip | None) -> list[int | None] | None:
            return trip and [trace and numbers.setdefault(trace, len(numbers)) for trace in trip]

        # Each is encoded at once, since a fleet's would take far more room as objects.
        routes = b",".join(
            orjson.dumps([announcement.fields(), *rest, numbered(trip)])
            for announcement, *rest, trip in zip(*self._columns, strict=True)
        )
        past = [[numbered(trip), route, left] for trip, (route, left) in self._past.items()]
        unsettled = [
            [pair.fields(), route, numbered(trip)]
            for pair, (route, trip) in self._unsettled.items()
        ]
        saved = {"routes": orjson.Fragment(b"[%b]" % routes), "past": past, "unsettled": unsettled}
        traces = {"traces": list(map(tuple, numbers)), "surveyed": len(self._surveyed)}
        return saved | traces | self._more


def load_routes(saved: Json, announced: AnnouncedRoutes) -> list[Trace]:
    """Returns the traces that the layout was made from."""
    traces = list(map(Trace.load, saved.get("traces", ())))
    known = {trace: trace for trace in traces}  # so that each is held once

    def trip(numbers: list[Any]) -> Trip:
        out, back = numbers
        return Trip(traces[out], None if back is None else traces[back])

    entries = []
    for fields, heard, route, basis, since, *more in saved.get("routes", ()):
        announcement, (traced, numbers) = Announcement.from_record(fields), more or (since, None)
        trace = Trace.of(announcement)
        entry = Entry(
            announcement, trace and known.get(trace, trace), saved_time(heard), saved_route(route)
        )
        entry.trip, entry.basis = numbers and trip(numbers), Basis(basis)
        entry.since, entry.traced = saved_time(since), saved_time(traced)
        entries.append(entry)
    unsettled = {
        Pair(**fields): (route and saved_route(route), numbers and trip(numbers))
        for fields, route, numbers in saved.get("unsettled", ())
    }
    announced.load(entries, unsettled)
    for numbers, route, left in saved.get("past", ()):
        announced.past[trip(numbers)] = saved_route(route), saved_time(left)
    if "traces" in saved:
        return traces[: saved["surveyed"]]
    for entry in announced.entries.values():  # format 2 kept no traces
        entry.trip = announced.trip_of(entry)
    return list(dict.fromkeys(announced.traces()))


def saved_route(saved: str | list[str]) -> Route:
    return saved if isinstance(saved, str) else tuple(map(sys.intern, saved))
