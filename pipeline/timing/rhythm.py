"""When and how often each route reports, and when one, or the whole input, has stopped.

This is a failure detector with an adaptive timeout: a route is silent once it has been quiet for
some multiple of its mean gap, plus some multiple of the gaps' deviation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.algebra.prefetch import prefetch_row
from pipeline.algebra.system import System
from pipeline.algebra.tables import Field, RowTable, Scalars, Table
from pipeline.arrays import Bools, Floats, Records
from pipeline.jit import inlined, kernel
from pipeline.timing import tuning
from pipeline.timing.samples import Samples

INPUT = -1  # in place of a route: all of them
_EVENT = np.dtype([("route", np.int64), ("began", np.bool_), ("seconds", np.float64)], align=True)


class _Rhythm(Table):
    heard = Field(math.nan)  # the clock at the last probe, lost or not
    gaps = Field(0)
    gap_mean = Field(0.0)
    gap_square = Field(0.0)
    longest = Field(0.0)
    second_longest = Field(0.0)
    span = Field(0.0)  # all usual gaps together
    silent = Field(False)


class RouteActivity(_Rhythm, RowTable, name="activity"):
    """`heard` and `measured` are on the clock, so a prober whose time lags does not look dead."""

    delivered = Field(0)
    lost = Field(0)
    first_seen = Field(math.nan)  # by the route's own timestamps, like `last_seen`
    last_seen = Field(math.nan)
    measured = Field(math.nan)  # the clock at the last delivered probe
    retired = Field(False)  # its probes now go another way
    rerouted = Field(math.nan)  # when they were last announced to go this way
    excused = Field(math.nan)  # when an outage last explained its silence
    incident = Field(0)  # the number of the one that tells of its silence


class _InputActivity(_Rhythm, Scalars, name="input"):
    resumed = Field(0.0)  # when the input last came back
    roll_time = Field(math.nan)  # of the last roll call
    unpaid = Field(0)  # routes of that roll call that samples have yet to pay for
    excused = Field(0)  # samples during which the clock may still catch up with an outage


class Silence(NamedTuple):
    """The route was found silent for `seconds`, or was heard again."""

    route: int
    began: bool
    seconds: float


class SilenceWatch:
    def __init__(self, system: System, least_silence: float) -> None:
        self.least = least_silence
        self._events = np.zeros(0, _EVENT)
        self.routes, self._input = system.attach(RouteActivity), system.attach(_InputActivity)

    def scan(self, samples: Samples, begin: int) -> tuple[int, list[Silence]]:
        """Go on to the end, or through the first sample that has events. Says where it got to."""
        state = (self.routes.data, self._input.data)
        if len(self._events) < len(self.routes.data) + 3:
            self._events = np.zeros(2 * len(self.routes.data) + 3, _EVENT)
        stop, count = _scan(samples, begin, *state, self._events, self.least)
        return stop, [Silence(*event) for event in self._events[:count].tolist()]

    def declare_idle(self, seconds: float) -> bool:
        """Whether this long without input makes it silent, for the first time."""
        return _declare_idle(self._input.data, seconds, self.least)


def is_apart(seconds: Floats | float, gap: Floats | float) -> Bools:
    """Whether two times differ by more than a few turns of the prober. False if one is unknown."""
    return np.greater(np.abs(seconds), tuning.TOGETHER_SECONDS + tuning.MISSED_TURNS * gap)


def last_seen(routes: RouteActivity, now: float) -> Floats:
    """A date that the clock has gone on without was a stray one, and keeps no route fresh."""
    is_stray = (routes.last_seen > now) & (routes.measured < now)
    return np.where(is_stray, routes.measured, routes.last_seen)


def overdue(routes: RouteActivity, now: float) -> Bools:
    """Routes whose latest measurement is much older than their rhythm explains."""
    gaps, mean = routes.gaps, routes.gap_mean
    if not gaps.any():
        return np.zeros(len(gaps), np.bool_)
    spread = np.sqrt(np.maximum(routes.gap_square - mean**2, 0))
    allowed = np.maximum(tuning.STALE_GAPS * (mean + spread), 2 * routes.second_longest)
    # A route with little history is held to the rhythm of the others.
    allowed = np.where(
        gaps < tuning.STALE_GAPS, np.maximum(allowed, np.median(allowed[gaps > 0])), allowed
    )
    latest = np.where(np.isnan(routes.measured), routes.last_seen, routes.measured)
    late: Bools = now - latest > np.maximum(allowed, tuning.LEAST_STALE_SECONDS)
    return late


@kernel
def _scan(
    samples: Samples, begin: int, routes: Records, inputs: Records, events: Records, least: float
) -> tuple[int, int]:
    whole, count, route, now = inputs[0], 0, samples.route, samples.now
    for sample in range(begin, len(route)):
        prefetch_row(routes, route, sample)
        row, clock = int(np.int64(route[sample])), now[sample]
        _count(routes[row], samples, sample)
        if samples.late[sample]:
            continue
        gap, has_rhythm = clock - whole.heard, routes[row].gaps >= 2  # or it may be between rounds
        if gap > least and whole.excused:  # the clock catches up with an outage already told of
            whole.resumed = clock
        elif gap > least and not whole.silent and _is_silent(whole, gap, least) and has_rhythm:
            whole.silent = True
            count = _note(events, count, INPUT, True, gap)
        whole.excused = max(whole.excused - 1, 0)
        if whole.silent:
            whole.resumed, whole.excused = clock, tuning.LEAP_SAMPLES
            count = _note(events, count, INPUT, False, gap)
        _hear(whole, clock, least)

        path = routes[row]
        if path.silent:
            count = _note(events, count, row, False, clock - path.heard)
        _hear(path, clock, least)
        path.retired = False

        # A roll call costs a pass over the routes, so samples pay it off before the next one.
        whole.unpaid = max(whole.unpaid - tuning.ROUTES_PER_SAMPLE, 0)
        due = not (abs(clock - whole.roll_time) < least / 4 or math.isnan(clock))
        if due and not whole.unpaid:
            whole.roll_time = clock
            for row in range(len(routes)):
                path = routes[row]
                whole.unpaid += path.gaps > 0
                quiet = min(clock - path.heard, clock - whole.resumed)
                awaited = not (path.silent or path.retired)
                if quiet > least and awaited and _is_silent(path, quiet, least):
                    path.silent = True
                    count = _note(events, count, row, True, clock - path.heard)
        if count:
            return sample + 1, count
    return len(route), 0


@inlined
def _count(route: Any, samples: Samples, sample: int) -> None:
    if math.isnan(samples.value[sample]):
        route.lost += samples.probes[sample]
        return
    route.delivered += samples.probes[sample]
    time, clock = samples.ts[sample], samples.now[sample]
    if not samples.late[sample]:
        route.measured = clock
    if math.isnan(route.first_seen) or route.first_seen > clock >= time:
        route.first_seen = route.last_seen = time
    elif time > route.last_seen or route.last_seen > clock >= time:  # the second was a stray date
        route.last_seen = time


@inlined
def _note(events: Records, count: int, route: int, began: bool, seconds: float) -> int:
    events[count].route, events[count].began, events[count].seconds = route, began, seconds
    return count + 1


@kernel
def _declare_idle(inputs: Records, seconds: float, least: float) -> bool:
    whole = inputs[0]
    if whole.silent or whole.gaps < tuning.GAPS_TO_JUDGE or seconds <= _allowance(whole, least):
        return False
    whole.silent = True
    return True


@inlined
def _hear(rhythm: Any, clock: float, least: float) -> None:
    gap = clock - rhythm.heard
    rhythm.heard, rhythm.silent = clock, False
    if not gap > 0:
        return
    usual = gap
    if gap > least and rhythm.gaps >= tuning.GAPS_TO_JUDGE:
        usual = min(gap, _allowance(rhythm, least))  # one outage is no rhythm; two are
    rhythm.gaps += 1
    rhythm.span += usual
    share = 1.0 / min(rhythm.gaps, tuning.GAP_MEMORY)
    rhythm.gap_mean += share * (usual - rhythm.gap_mean)
    rhythm.gap_square += share * (usual * usual - rhythm.gap_square)
    fade = max(1 - gap * (1 / tuning.PEAK_SECONDS), tuning.PEAK_FADE)
    rhythm.second_longest = max(fade * rhythm.second_longest, min(gap, rhythm.longest))
    rhythm.longest = max(fade * rhythm.longest, gap)


@inlined
def _allowance(rhythm: Any, least: float) -> float:
    """Three missed turns of a regular prober; for a random one, a gap that chance never makes."""
    spread = math.sqrt(max(rhythm.gap_square - rhythm.gap_mean**2, 0.0))
    doubt = 1 + tuning.YOUNG_RHYTHM_GAPS / rhythm.gaps
    by_rhythm = tuning.MISSED_TURNS * rhythm.gap_mean + tuning.GAP_DEVIATIONS * spread * doubt
    return float(max(least, by_rhythm, 2 * rhythm.second_longest))


@inlined
def _is_silent(rhythm: Any, quiet: float, least: float) -> bool:
    # What has only reported in one short burst has shown no rhythm yet.
    established = rhythm.span > max(2 * _allowance(rhythm, 0.0), least / 4)
    return bool(
        rhythm.gaps >= tuning.GAPS_TO_JUDGE and established and quiet > _allowance(rhythm, least)
    )
