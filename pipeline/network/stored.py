"""The announced routes as they are saved. Each trace is written once, and then goes by number."""

import math
from typing import Any

from pipeline.arrays import Json
from pipeline.network.announced import AnnouncedRoutes, Basis, Entry, Trip
from pipeline.network.traces import Trace
from pipeline.records.names import Route
from pipeline.records.pairs import Announcement, Pair


def save_routes(announced: AnnouncedRoutes, surveyed: list[Trace]) -> Json:
    numbers = {trace: number for number, trace in enumerate(surveyed)}

    def numbered(trip: Trip | None) -> list[int | None] | None:
        return trip and [trace and numbers.setdefault(trace, len(numbers)) for trace in trip]

    routes = [
        [e.announcement.fields(), e.heard, e.route, e.basis, e.since, e.traced, numbered(e.trip)]
        for e in announced.entries.values()
    ]
    past = [[numbered(trip), route, left] for trip, (route, left) in announced.past.items()]
    unsettled = [
        [pair.fields(), route, numbered(trip)]
        for pair, (route, trip) in announced.unsettled.items()
    ]
    saved = {"routes": routes, "past": past, "unsettled": unsettled}
    return saved | {"traces": list(map(tuple, numbers)), "surveyed": len(surveyed)}


def load_routes(saved: Json, announced: AnnouncedRoutes) -> list[Trace]:
    """Returns the traces that the layout was made from."""
    traces = list(map(Trace.load, saved.get("traces", ())))

    def trip(numbers: list[Any]) -> Trip:
        out, back = numbers
        return Trip(traces[out], None if back is None else traces[back])

    entries = []
    for fields, heard, route, basis, since, *more in saved.get("routes", ()):
        announcement, (traced, numbers) = Announcement.from_record(fields), more or (since, None)
        entry = Entry(announcement, Trace.of(announcement), saved_time(heard), saved_route(route))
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
    return saved if isinstance(saved, str) else tuple(saved)


def saved_time(saved: float | None) -> float:
    return math.nan if saved is None else saved
