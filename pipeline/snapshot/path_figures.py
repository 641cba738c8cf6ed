"""Some of the paths, each with its links and its own figures, so that a view can draw them."""

from collections import defaultdict

import numpy as np

from pipeline.arrays import Bools, Ints, Json
from pipeline.detection.normal import Normals
from pipeline.detection.parameters import RECENT
from pipeline.engine.state import State
from pipeline.estimation.uncertainty import LEAST_SAMPLES
from pipeline.network.names import path_ends
from pipeline.network.stored import FrozenRoutes
from pipeline.network.traces import Trace
from pipeline.network.traffic import marks, split_route
from pipeline.records.json_values import entries
from pipeline.records.names import Route, route_label
from pipeline.records.routers import is_router_target
from pipeline.snapshot.recent_routes import RecentRoutes
from pipeline.timing.rhythm import RouteActivity

MOST_PATHS, _MOST_HOPS, _LONGEST_NAME = 500, 64, 1000


def path_figures(state: State, recent: RecentRoutes) -> Json:
    """The snapshot's `paths`, and whether the limits left any out."""
    activity = RouteActivity.saved(state.arrays)
    start, column = state.arrays["start"], state.arrays["column"]
    hops = np.diff(start)
    in_use = (activity.delivered + activity.lost > 0) & ~activity.retired
    wanted = in_use & ((hops > 1) | _named(state, in_use & (hops == 1)))
    drawable = wanted & (hops <= _MOST_HOPS)
    troubled = state.troubled
    first, rest = np.flatnonzero(drawable & troubled), np.flatnonzero(drawable & ~troubled)
    rows = np.append(first[:MOST_PATHS], rest[:MOST_PATHS])[:MOST_PATHS]

    routes = [split_route(state.routes[row]) for row in rows.tolist()]
    pairs = _pairs_on(state, {route for route, _ in routes})
    paths = [
        name
        | {"path": name["path"] + "".join(marks(traffic))}
        | traffic.fields()
        | {"links": column[start[row] : start[row + 1]].tolist()}
        | figures
        for row, (route, traffic), figures in zip(
            rows, routes, _figures(state, rows, recent), strict=True
        )
        for name in pairs.get(route) or [_name(route)]
        if not is_router_target(name.get("target", ""))  # it is timed only for the links' sake
    ]
    cut = len(paths) > MOST_PATHS or len(rows) < wanted.sum()
    return {"paths": paths[:MOST_PATHS], "more_paths": bool(cut)}


def _named(state: State, single: Bools) -> Bools:
    """A learned route of one link says nothing that the link does not. A named one has ends."""
    named = np.zeros_like(single)
    rows = np.flatnonzero(single)[: MOST_PATHS + 1]
    named[rows] = [isinstance(state.routes[row], str) for row in rows.tolist()]
    return named


def _figures(state: State, rows: Ints, recent: RecentRoutes) -> list[Json]:
    delay = Normals.saved(state.arrays)
    fresh = recent.fresh[rows] & (recent.table.count[rows] > 0)
    delivered, lost = (counts[rows] for counts in recent.probes)
    sent = delivered + lost
    return entries(
        normal=np.where(delay.count[rows] >= RECENT, delay.expected[rows], np.nan),
        current=np.where(fresh, recent.levels[rows], np.nan),
        recent_loss=lost / np.where(np.ceil(sent) >= LEAST_SAMPLES, sent, np.nan),
        down=recent.dead[rows],
    )


def _pairs_on(state: State, routes: set[Route]) -> dict[Route, list[Json]]:
    pairs: dict[Route, list[Json]] = defaultdict(list)
    frozen = state.announced
    for announcement, route in frozen.announcements() if isinstance(frozen, FrozenRoutes) else ():
        if isinstance(route, tuple) and route in routes:
            pair = announcement.pair
            name: Json = {"path": pair.label, "source": pair.source, "target": pair.target}
            if announcement.one_way and (trace := Trace.of(announcement)):
                name["out"] = len(set(state.layout.way(trace)))
            pairs[route].append(name)
    return pairs


def _name(route: Route) -> Json:
    name = {"path": route_label(route)[:_LONGEST_NAME]}
    if isinstance(route, str) and (ends := path_ends(route)):
        return name | {"source": ends[0], "target": ends[1]}
    return name
