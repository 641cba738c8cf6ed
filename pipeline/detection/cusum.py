"""Watches every sample for a rise in delay or loss, and stops when a review is due.

Each link, and each route by itself, keeps Page's CUSUM of how much likelier its samples are
under a rise than under none:

    score ← max(0, score + log(likelihood if risen / likelihood if normal))

A sample's part is clipped, so spikes do not add up to much. A high score is only a suspicion,
which `delay_review.py` and `loss_review.py` weigh.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.algebra.prefetch import prefetch_links, prefetch_row
from pipeline.algebra.system import Rows
from pipeline.algebra.tables import ColumnTable, Field, Scalars
from pipeline.arrays import Records
from pipeline.detection import tuning
from pipeline.detection.baseline import learn_delay, noise_of
from pipeline.detection.follow import follow_delay, follow_loss
from pipeline.detection.inputs import Samples
from pipeline.detection.loss_baseline import (
    is_dead,
    learn_loss,
    loss_evidence,
    network_loss,
    note_outcome,
    usual_loss,
)
from pipeline.detection.pacing import is_due
from pipeline.detection.tuning import RECENT
from pipeline.detection.wander import add_to_block, close_block
from pipeline.jit import inlined, kernel, shared

DELAY, LOSS = 0, 1  # places in arrays that hold something for each signal


class Awake(ColumnTable, name="awake"):
    """Whether a link has a score. It is apart, so that sleeping links stay out of the cache."""

    signals = Field(np.zeros(2, np.int8))


class Totals(Scalars, name="sentinel"):
    tick = Field(0)  # samples seen
    first_time = Field(math.nan)
    awake_for_loss = Field(0)  # links; while there are none, delivered probes skip their links
    calm_lost = Field(0.0)  # over all routes
    calm_probes = Field(0.0)


class Limits(NamedTuple):
    least_change: float
    least_loss: float
    accept_after: float
    duration: float  # the least that a change must last


class Tables(NamedTuple):
    """One signal's tables, as kernels take them."""

    routes: Records
    links: Records
    faults: Records
    paces: Records  # of both signals


@shared
def least_duration(given: float, watched: float) -> float:
    """`given` is NaN for the default. A log with no times has no durations."""
    if math.isnan(given):
        return min(tuning.MIN_DURATION, tuning.YOUNG_DURATION * max(0.0, watched))
    return given


@kernel
def scan(
    samples: Samples,
    begin: int,
    end: int,
    until: float,
    rows: Rows,
    delay: Tables,
    loss: Tables,
    blocks: Records,
    awake: Records,
    all_totals: Records,
    given: Limits,
) -> int:
    """Go on to `end`, until a review is due, or until the clock reaches `until`. Says how far."""
    totals = all_totals[0]
    for sample in range(begin, end):
        prefetch_row(delay.routes, samples.route, sample)
        prefetch_row(loss.routes, samples.route, sample)
        prefetch_row(blocks, samples.route, sample)
        prefetch_links(awake, rows, samples.route, sample)
        totals.tick += 1
        row, y, now = samples.route[sample], samples.value[sample], samples.now[sample]
        if samples.is_delay[sample] and not samples.late[sample]:
            if not totals.first_time <= now:
                totals.first_time = now
            duration = least_duration(given.duration, now - totals.first_time)
            limits = Limits(given.least_change, given.least_loss, given.accept_after, duration)
            probes = samples.probes[sample]
            _watch_loss(loss, awake, totals, rows, row, math.isnan(y), probes, now, limits)
            if not math.isnan(y):
                _watch_delay(delay, blocks, awake, totals, rows, row, y, now, limits)
        paces = delay.paces
        if (
            now >= until
            or is_due(paces[DELAY], totals.tick, now)
            or is_due(paces[LOSS], totals.tick, now)
        ):
            return sample + 1
    return end


@inlined
def _watch_delay(
    tables: Tables,
    blocks: Records,
    awake: Records,
    totals: Any,
    rows: Rows,
    row: int,
    y: float,
    now: float,
    limits: Limits,
) -> None:
    route, least = tables.routes[row], limits.least_change
    noise, troubled = noise_of(route, least), route.faults[0] >= 0
    if route.count >= tuning.WARM or troubled:
        rise, shadow = y - route.expected, 0.0
        if troubled:
            fault, weight = tables.faults[route.faults[0]], route.weights[0]
            shadow = _added_by(tables.faults, route, 1)
            step = abs(y - route.values[(route.rows - 1) % RECENT]) * 0.5**0.5 / abs(weight)
            spread = (noise + route.wander) / abs(weight)
            follow_delay(fault, (rise - shadow) / weight, step, spread, now, limits)
            tables.paces[DELAY].due |= fault.event != 0
            shadow += weight * fault.level
        unrest = max(tables.faults[route.faults[0]].unrest, 1.0) if troubled else 1.0
        smallest = max(least, tuning.WANDERS * route.wander, tuning.SHADOW * shadow)
        share = tuning.JUST_UNDER if route.tolerant else tuning.SLACK
        route.tolerant = max(route.tolerant - 1, 0)
        slack = max(share * smallest, unrest * noise / 2)
        gain = 2 * slack / (unrest * noise) ** 2
        pull, cost = gain * (rise - shadow), gain * slack
        highest = _weigh(DELAY, route, tables, awake, totals, rows, row, pull, cost, now)
        troubled |= highest > tuning.STIRRING
    if route.count >= RECENT - 1 and not math.isnan(route.detour_from):
        tables.paces[DELAY].due = True

    route.values[route.rows % RECENT] = y
    _put_in_ring(route, totals.tick)
    route.last_tick = totals.tick
    learn_delay(route, y, now, least, troubled)
    _move_on(route, now)
    add_to_block(route, y, least)
    if route.rows % tuning.BLOCK == 0:
        close_block(route, blocks[row], least)


@inlined
def _watch_loss(
    tables: Tables,
    awake: Records,
    totals: Any,
    rows: Rows,
    row: int,
    lost: bool,
    probes: int,
    now: float,
    limits: Limits,
) -> None:
    route, least = tables.routes[row], limits.least_loss
    note_outcome(route, lost)
    if lost:
        _put_in_ring(route, totals.tick)
        route.lost += probes
        route.run += 1
    else:
        route.delivered += probes
        route.run = 0
    _move_on(route, now)
    if lost or totals.awake_for_loss or route.score > 0 or route.faults[0] >= 0:
        expected = usual_loss(route, network_loss(totals.calm_lost, totals.calm_probes), least)
        shadow = 0.0
        if route.faults[0] >= 0:
            fault = tables.faults[route.faults[0]]
            shadow = _added_by(tables.faults, route, 1)
            if shadow < tuning.SHADOW:
                follow_loss(fault, lost, probes, expected + shadow, now, limits)
            elif not lost:  # a loss may be the other fault's
                follow_loss(fault, lost, probes, expected, now, limits)
            tables.paces[LOSS].due |= fault.event != 0
            shadow += fault.level
        if shadow < tuning.SHADOW:
            expected += shadow
            higher = min(expected + max(2 * least, shadow), tuning.HIGHEST_LOSS)
            evidence = loss_evidence(lost, probes, higher, expected)
            _weigh(LOSS, route, tables, awake, totals, rows, row, evidence, 0.0, now)
            tables.paces[LOSS].due |= lost and is_dead(route.run, expected)
    learn_loss(route, totals, lost, probes)


@inlined
def _weigh(
    signal: int,
    route: Any,
    tables: Tables,
    awake: Records,
    totals: Any,
    rows: Rows,
    row: int,
    pull: float,
    cost: float,
    now: float,
) -> float:
    """Add a sample's evidence to its route and its links. Returns their highest score."""
    most = tuning.MOST_PER_LOSS if signal == LOSS else tuning.MOST_PER_DELAY
    pace = tables.paces[signal]
    highest = _accumulate(route, min(max(pull - cost, -most), most), pace, totals.tick, now)
    for entry in range(rows.start[row], rows.start[row + 1]):
        is_awake, weight = awake[rows.column[entry]].signals, rows.weight[entry]
        evidence = weight * (pull - weight * cost)
        if evidence > 0 or is_awake[signal]:
            link = tables.links[rows.column[entry]]
            score = _accumulate(link, min(max(evidence, -most), most), pace, totals.tick, now)
            highest = max(highest, score)
            if signal == LOSS:
                totals.awake_for_loss += int(score > 0) - int(is_awake[signal])
                link.hit_time = now if evidence > 0 else link.hit_time
            is_awake[signal] = score > 0
    return highest


@inlined
def _accumulate(suspect: Any, evidence: float, pace: Any, tick: int, now: float) -> float:
    if suspect.score == 0:
        suspect.score_from, suspect.score_time = tick, now
    suspect.score = max(suspect.score + evidence, 0.0)
    if suspect.wait > 0:
        suspect.wait -= 1
    elif suspect.score >= tuning.SUSPECT:
        pace.due = True
    return float(suspect.score)


@inlined
def _added_by(faults: Records, route: Any, place: int) -> float:
    slot = route.faults[place]
    return float(route.weights[place] * faults[slot].level) if slot >= 0 else 0.0


@inlined
def _put_in_ring(route: Any, tick: int) -> None:
    route.ticks[route.rows % RECENT] = tick
    route.rows += 1


@inlined
def _move_on(route: Any, now: float) -> None:
    if now > route.last_time:
        route.gap = now - route.last_time
    route.last_time = now
