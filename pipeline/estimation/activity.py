"""The records' own clock, and when and how often each route reports."""

import math

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.estimation.jit import kernel
from pipeline.estimation.system import Arrays, System

# After this many samples in a row that are an hour behind it, the clock itself was wrong.
_RESET_AFTER = 1000
_BEHIND_SECONDS = 3600.0
_GAP_MEMORY = 500
_LEAST_STALE_SECONDS = 60.0


class Clock:
    """The latest time that the records have shown; NaN until one is dated."""

    def __init__(self, system: System) -> None:
        self._state = system.scalars("clock", now=math.nan, behind=0)

    @property
    def now(self) -> float:
        return float(self._state["now"][0])

    def advance(self, ts: Floats) -> Floats:
        """The clock as each of these samples arrives."""
        now = np.empty(len(ts))
        _advance(ts, now, self._state.data)
        return now


class Activity:
    """Each route's probe counts and rhythm.

    `first_seen` and `last_seen` are the route's own timestamps. `heard` (any probe) and `measured`
    (a delivered one) are on the clock, so a prober whose time lags does not look dead.
    """

    def __init__(self, system: System) -> None:
        never = math.nan
        self.routes = system.per_row(
            "activity",
            delivered=0,
            lost=0,
            first_seen=never,
            last_seen=never,
            heard=never,
            measured=never,
            gaps=0,
            gap_mean=0.0,
            gap_square=0.0,
        )

    def update(self, route: Ints, value: Floats, ts: Floats, now: Floats, probes: Ints) -> None:
        _update(route, value, ts, now, probes, self.routes.data)


def overdue(arrays: Arrays, now: float) -> Bools:
    """Routes whose latest measurement is much older than their rhythm explains."""
    gaps, mean = arrays["activity.row.gaps"], arrays["activity.row.gap_mean"]
    if not gaps.any():
        return np.zeros(len(gaps), np.bool_)
    spread = np.sqrt(np.maximum(arrays["activity.row.gap_square"] - mean**2, 0))
    allowed = 5 * (mean + spread)
    # A route with little history is held to the rhythm of the others.
    allowed = np.where(gaps < 5, np.maximum(allowed, np.median(allowed[gaps > 0])), allowed)
    late: Bools = now - arrays["activity.row.measured"] > np.maximum(allowed, _LEAST_STALE_SECONDS)
    return late


@kernel
def _advance(ts: Floats, now: Floats, state: Records) -> None:
    clock, behind = state[0].now, state[0].behind
    for sample in range(len(ts)):
        time = ts[sample]
        if time < clock - _BEHIND_SECONDS:
            behind += 1
            if behind >= _RESET_AFTER:
                clock, behind = time, 0
        elif not math.isnan(time):
            behind = 0
            if not time <= clock:
                clock = time
        now[sample] = clock
    state[0].now, state[0].behind = clock, behind


@kernel
def _update(
    route: Ints, value: Floats, ts: Floats, now: Floats, probes: Ints, routes: Records
) -> None:
    for sample in range(len(route)):
        path, clock, time = routes[route[sample]], now[sample], ts[sample]
        gap = clock - path.heard
        if gap > 0:
            path.gaps += 1
            share = 1.0 / min(path.gaps, _GAP_MEMORY)
            path.gap_mean += share * (gap - path.gap_mean)
            path.gap_square += share * (gap * gap - path.gap_square)
        path.heard = clock
        if math.isnan(value[sample]):
            path.lost += probes[sample]
            continue
        path.delivered += probes[sample]
        path.measured = clock
        if math.isnan(path.first_seen):
            path.first_seen = path.last_seen = time
        elif time > path.last_seen:
            path.last_seen = time
