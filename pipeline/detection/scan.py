"""The loop over every sample. It keeps the counts, and stops when a review is due."""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.algebra.prefetch import prefetch_links, prefetch_row
from pipeline.algebra.system import Rows
from pipeline.algebra.tables import ColumnTable, Field, Scalars
from pipeline.arrays import Records
from pipeline.detection.follow import follow_delay, follow_loss
from pipeline.detection.normal import is_judged, learn_delay, line_of, noise_of, usual_slow_share
from pipeline.detection.outcomes import NONE, note_clean, note_hit, note_way
from pipeline.detection.parameters import RECENT, Context, Limits, Parameters
from pipeline.detection.scores import (
    LEAST_SLOW_RATE,
    RATES,
    Rates,
    add_hit,
    pooled_loss,
    usual_loss,
    work_out_steps,
)
from pipeline.jit import inlined, kernel, shared
from pipeline.timing.samples import Samples
from pipeline.timing.tuning import LEAP_SECONDS

DELAY, LOSS = 0, 1  # places in arrays that hold something for each signal


class CleanCounts(ColumnTable, name="clean"):
    """They wrap round. They are apart from the scores, so that they stay in the cache."""

    probes = Field(np.zeros(2, np.uint32))


class Totals(Scalars, name="sentinel"):
    """The detector's `time` is the clock, except that it never goes back, and is never unknown."""

    tick = Field(0)  # samples seen
    time = Field(0.0)
    set_back = Field(0.0)  # by how much it is ahead of the clock
    first_time = Field(math.nan)
    duration = Field(0.0)  # the least that a change must last
    routes = Field(0)  # that have been probed

    due = Field(np.full(2, math.inf))  # when each signal's next review is
    reviewed = Field(np.full(2, -math.inf))
    paid_at = Field(np.zeros(2, np.int64))  # the tick by which samples have paid for the last one

    calm_lost = Field(0.0)  # over all routes with no fault
    calm_probes = Field(0.0)
    held_lost = Field(0.0)  # not learned yet, because they may be a fault's
    held_probes = Field(0.0)
    steps = Field(np.zeros(2 * RATES))  # room to work in


class Tables(NamedTuple):
    """One signal's tables, as kernels take them."""

    place: int
    rows: Rows
    clean: Records
    tallies: Records
    histories: Records
    routes: Records  # scores
    links: Records
    faults: Records
    members: Records


@shared
def is_due(totals: Any, signal: int) -> bool:
    is_paid = totals["tick"] >= totals["paid_at"][signal]
    return bool(totals["time"] >= totals["due"][signal] and is_paid)


@kernel
def scan(
    samples: Samples,
    begin: int,
    end: int,
    until: float,
    normals: Records,
    delay: Tables,
    loss: Tables,
    all_totals: Records,
    limits: Limits,
    tuned: Parameters,
) -> int:
    """Go on to `end`, until a review is due, or until the clock reaches `until`. Says how far."""
    totals, rows, at = all_totals[0], delay.rows, Context(all_totals[0], limits, tuned)
    for sample in range(begin, end):
        prefetch_row(normals, samples.route, sample)
        prefetch_row(delay.tallies, samples.route, sample)
        prefetch_row(loss.tallies, samples.route, sample)
        prefetch_links(delay.clean, rows, samples.route, sample)
        totals.tick += 1
        row, y, now = samples.route[sample], samples.value[sample], samples.now[sample]
        if samples.is_delay[sample] and not samples.late[sample]:
            route, probes, lost = normals[row], samples.probes[sample], math.isnan(y)
            _move_on(route, now, at)
            _watch_loss(loss, row, route.gap, lost, probes, at)
            way = samples.way[sample]
            if lost:
                note_way(loss.histories[row], way)
            else:
                if way or delay.tallies[row].member != NONE:
                    note_way(delay.histories[row], way)
                is_clean = _watch_delay(delay, row, route, y, at)
                for entry in range(rows.start[row], rows.start[row + 1]):
                    counts = delay.clean[rows.column[entry]].probes
                    counts[DELAY] += is_clean
                    counts[LOSS] += probes
        if now >= until or is_due(totals, DELAY) or is_due(totals, LOSS):
            return sample + 1
    return end


@inlined
def _move_on(route: Any, now: float, at: Context) -> None:
    totals, limits, tuned = at
    totals.routes += math.isnan(route.last_time)
    if math.isnan(now):  # a log with no times has a round each second, and no durations
        totals.time += 1 / max(totals.routes, 1)
    else:
        if math.isnan(totals.first_time):
            totals.first_time = totals.time = now
        totals.set_back = max(totals.set_back, totals.time - now)
        totals.time = now + totals.set_back
        young = min(tuned.young_duration * (totals.time - totals.first_time), tuned.min_duration)
        totals.duration = young if math.isnan(limits.duration) else limits.duration
    gap = totals.time - route.last_time
    if gap > 0:
        usual = min(gap, max(tuned.clip * route.gap, LEAP_SECONDS))  # an outage is no rhythm
        route.gap = route.gap + (usual - route.gap) * (1 / RECENT) if route.gap else gap
    route.last_time, route.active = totals.time, True


@inlined
def _watch_loss(tables: Tables, row: int, gap: float, lost: bool, probes: int, at: Context) -> None:
    (totals, limits, tuned), tally = at, tables.tallies[row]
    if lost or tally.member != NONE:
        if tally.member == NONE:
            _learn_pooled_loss(totals, probes, tuned)
        pooled = pooled_loss(totals.calm_lost, totals.calm_probes, tuned)
        usual = usual_loss(tally, pooled, limits.least_loss, tuned)
        if tally.member != NONE:
            usual = _follow_losses(tables, row, lost, probes, usual, at)
        if lost:
            _hit(tables, row, gap, probes, Rates(usual, limits.least_loss, 0.0), at)
    if not lost:
        note_clean(tally, probes, totals.time)
    if tally.member == NONE:
        totals.held_probes += probes
        tally.calm_probes += probes
        tally.calm_hits += probes * lost
        if tally.calm_probes > tuned.hit_memory * tuned.noise_memory:
            tally.calm_probes, tally.calm_hits = tally.calm_probes / 2, tally.calm_hits / 2


@inlined
def _watch_delay(tables: Tables, row: int, route: Any, y: float, at: Context) -> bool:
    """Returns whether the probe was judged, and was not slow."""
    (totals, limits, tuned), tally, is_clean = at, tables.tallies[row], False
    if is_judged(route):
        route.tolerant *= tally.member == NONE
        rise, line = y - route.expected, tuned.slight * limits.least_change
        if rise > line or tally.member != NONE:  # most probes are under even the lowest line
            line = line_of(route, limits.least_change, tuned)
        if tally.member != NONE:
            line, route.unsound = _follow_delays(tables, row, route, rise, line, at), RECENT + 1
        is_clean = rise <= line
        if is_clean:
            note_clean(tally, 1, totals.time)
        else:
            # At a lower rate, probes this slow would come nowhere near the least change.
            counted = tuned.slight**2 * limits.least_change / (rise + line)
            rates = Rates(usual_slow_share(route, rise, tuned), LEAST_SLOW_RATE, counted)
            _hit(tables, row, route.gap, 1, rates, at)
    learn_delay(route, y, totals.time, limits.least_change, tuned)
    if route.count == RECENT and not math.isnan(route.detour_from):
        totals.due[DELAY] = totals.time
    return bool(is_clean)


@kernel
def _hit(tables: Tables, row: int, gap: float, probes: int, rates: Rates, at: Context) -> None:
    (totals, _, tuned), (signal, rows, clean) = at, (tables.place, tables.rows, tables.clean)
    tally, time, steps = tables.tallies[row], totals.time, totals.steps
    run, until = tally.clean, time - totals.duration
    events = note_hit(tally, tables.histories[row], probes, time, min(gap / RECENT, 1.0))
    if rates.usual > 0.5:  # an open fault explains it
        return
    work_out_steps(rates, events, steps)
    is_hot = add_hit(tables.routes[row], run, steps, time, until, tuned.sure)
    for entry in range(rows.start[row], rows.start[row + 1]):
        link, count = tables.links[rows.column[entry]], clean[rows.column[entry]].probes[signal]
        since, link.counted = (np.int64(count) - np.int64(link.counted)) % 2**32, count
        is_hot |= add_hit(link, float(since), steps, time, until, tuned.trigger)
    if is_hot:
        rest = max(gap, totals.duration / tuned.min_duration) / 2
        totals.due[signal] = min(totals.due[signal], totals.reviewed[signal] + rest)


@kernel
def _follow_losses(
    tables: Tables, row: int, lost: bool, probes: int, usual: float, at: Context
) -> float:
    """Returns the loss to expect of the route, with its faults."""
    members, total = tables.members[_members_of(tables, row)], 0.0
    for member in members:
        total += member.weight * tables.faults[member.slot].size
    for member in members:
        fault = tables.faults[member.slot]
        without = 1 - (1 - usual) * math.exp(-max(total - member.weight * fault.size, 0.0))
        follow_loss(fault, lost, probes, member.weight, without, at)
        if fault.event:
            at.totals.due[LOSS] = at.totals.time
    return 1 - (1 - usual) * math.exp(-total)


@kernel
def _follow_delays(
    tables: Tables, row: int, route: Any, rise: float, line: float, at: Context
) -> float:
    """Returns the line for a probe that is slow even for the route's faults."""
    members = tables.members[_members_of(tables, row)]
    total = typical = spread = 0.0
    for member in members:
        fault = tables.faults[member.slot]
        total += member.weight * fault.size
        typical += member.weight * fault.typical
        spread += member.weight * fault.spread
    usual, noise = usual_slow_share(route, 0.0, at.tuned), noise_of(route, at.limits.least_change)
    for member in members:
        fault, weight = tables.faults[member.slot], member.weight
        own = (rise - total) / weight + fault.size
        follow_delay(fault, own, line / weight, noise / weight, usual, at)
        if fault.event:
            at.totals.due[DELAY] = at.totals.time
    return max(typical + max(line, at.tuned.clip * spread), at.tuned.further * typical)


@inlined
def _members_of(tables: Tables, row: int) -> slice:
    first = last = tables.tallies[row].member
    while last < len(tables.members) and tables.members[last].row == row:
        last += 1
    return slice(first, last)


@kernel
def _learn_pooled_loss(totals: Any, lost: int, tuned: Parameters) -> None:
    """Losses that come much faster than usual are held back, unless they go on for long."""
    usual = pooled_loss(totals.calm_lost, totals.calm_probes, tuned)
    is_usual = totals.held_lost <= tuned.further * usual * totals.held_probes
    if is_usual or totals.held_probes > totals.calm_probes:
        totals.calm_lost += totals.held_lost
        totals.calm_probes += totals.held_probes
        totals.held_lost = totals.held_probes = 0.0
    if totals.calm_lost > tuned.hit_memory * max(totals.routes, tuned.hit_memory):
        totals.calm_lost, totals.calm_probes = totals.calm_lost / 2, totals.calm_probes / 2
    totals.held_lost += lost
