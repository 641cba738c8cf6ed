"""What each route's probes have shown since a given time, in the form that the likelihood takes."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Records
from pipeline.detection.normal import line_of, noise_of, usual_slow_share, wander_of
from pipeline.detection.outcomes import NONE, counts_since
from pipeline.detection.parameters import RECENT
from pipeline.detection.scores import pooled_loss, usual_loss
from pipeline.detection.watch import Signal, Watch
from pipeline.jit import kernel


class Seen(NamedTuple):
    probes: Floats
    hits: Floats
    trials: Floats  # the same two as evidence: a burst counts once, and no route without bound
    events: Floats
    usual: Floats  # the share of hits when it is well
    level: Floats  # the size of the trouble on it
    mate: Ints  # another route over exactly its links, such as the far end's; or itself

    # Only for delay, and otherwise zero.
    typical: Floats  # the rise of a slow probe
    spread: Floats  # of the rises of slow probes
    variance: Floats  # of the level, from noise and wander
    relative: Floats  # and what a fault adds to that, over its size squared


class Rises(NamedTuple):
    """Of the delays in each route's ring that are recent enough."""

    samples: Floats
    slow: Floats  # how many of them
    typical: Floats
    spread: Floats
    level: Floats
    squares: Floats  # of the distances from the level, summed


def counts(signal: Signal, rows: Ints, since: Floats) -> Floats:
    """Probes, hits and events, in three rows."""
    found = np.zeros((3, len(rows)))
    _count(signal.tallies.data, signal.histories.data, rows.astype(np.int64), since, found)
    return found


def rises(watch: Watch, rows: Ints, samples: Floats) -> Rises:
    routes = watch.normals.at(rows)
    line = np.asarray(line_of(routes, watch.delay.least, watch.tuned), float)
    found = Rises(*np.zeros((len(Rises._fields), len(rows))))
    _measure(routes.data, samples, line, found, np.empty(RECENT))
    return found


def observe(watch: Watch, signal: Signal, rows: Ints, since: Floats, flows: Ints) -> Seen:
    probes, hits, events = counts(signal, rows, since)
    nothing, totals, tuned = np.zeros(len(rows)), watch.totals, watch.tuned
    delay, clarity = (nothing, nothing, nothing, nothing), np.ones(len(rows))
    if signal is watch.loss:
        pooled = pooled_loss(totals.calm_lost[0], totals.calm_probes[0], tuned)
        usual = np.asarray(usual_loss(signal.tallies.at(rows), pooled, signal.least, tuned), float)
        level = np.log1p(-usual) - np.log1p(-hits / (probes + 0.5))
    else:
        recent, routes = rises(watch, rows, probes), watch.normals.at(rows)
        usual = np.asarray(usual_slow_share(routes, recent.typical, tuned), float)
        # Under an open fault the counts are of probes that are slow even for that.
        by_ring = signal.tallies.member[rows] != NONE
        probes = np.where(by_ring, recent.samples, probes)
        hits, events = (np.where(by_ring, recent.slow, each) for each in (hits, events))
        level, delay = recent.level, _delay_terms(watch, rows, recent)
        # Where the rise is lost in the noise, chance decides which probes are slow.
        line = line_of(routes, signal.least, tuned)
        clarity = (delay[0] / line - watch.tuned.further).clip(0, 1)
    weight = np.where(hits > 0, events / hits.clip(1e-9), 1) / (1 + events / watch.tuned.hit_memory)
    evidence = clarity * weight * probes, clarity * weight * hits
    return Seen(probes, hits, *evidence, usual, level, _mates(flows), *delay)


def _mates(flows: Ints) -> Ints:
    order, mate = np.argsort(flows, kind="stable"), np.arange(len(flows))
    ordered = flows[order]
    second = np.flatnonzero((mate - np.searchsorted(ordered, ordered)) % 2)
    mate[order[second]], mate[order[second - 1]] = order[second - 1], order[second]
    return mate


def _delay_terms(watch: Watch, rows: Ints, recent: Rises) -> tuple[Floats, Floats, Floats, Floats]:
    """A route that has been spared so far is taken to be like those that are plainly hurt."""
    routes, count = watch.normals.at(rows), recent.samples.clip(1e-9)
    noise = noise_of(routes, watch.delay.least) ** 2
    own, degrees = recent.squares / np.maximum(count - 1, 1), np.maximum(count - 1, 0)
    own = (own - 2 * noise).clip(0)  # what chance does not explain
    plainness = (recent.level.clip(0) ** 2 * count / noise).clip(max=RECENT**2) * recent.slow
    hurt = np.flatnonzero(plainness >= plainness.max() / 4)
    typical = np.median(recent.typical[hurt]).clip(watch.delay.least / 2)
    # How much a fault varies from probe to probe. It is as much as its size until more is known.
    square = recent.level[hurt] ** 2 + 1e-9
    excess = degrees[hurt] @ own[hurt]
    varies = (excess + square.mean()) / (degrees[hurt] @ square + square.mean())
    habit = noise / routes.count.clip(1) + wander_of(routes) ** 2
    return (
        np.where(recent.slow > 0, recent.typical, typical),
        recent.spread,
        (noise + own) / count + habit,
        varies / count + watch.tuned.size_doubt**2,
    )


@kernel
def _count(tallies: Records, histories: Records, rows: Ints, since: Floats, found: Floats) -> None:
    for i, row in enumerate(rows):
        found[0, i], found[1, i], found[2, i] = counts_since(tallies[row], histories[row], since[i])


@kernel
def _measure(routes: Records, samples: Floats, line: Floats, found: Rises, ordered: Floats) -> None:
    """The level is a mean, winsorised above most of the slow probes, so no spike swells it."""
    for i, route in enumerate(routes):
        count = int(min(samples[i] + 1e-3, RECENT, route.rows))
        clean = 0
        for age in range(count):
            rise = route.values[(route.rows - 1 - age) % RECENT] - route.expected
            clean += rise <= line[i]
            for place in range(age):  # an insertion sort
                ordered[place], rise = min(ordered[place], rise), max(ordered[place], rise)
            ordered[age] = rise
        slow = count - clean
        if slow:
            found.typical[i] = (ordered[clean + (slow - 1) // 2] + ordered[clean + slow // 2]) / 2
            found.spread[i] = (ordered[count - 1 - slow // 4] - ordered[clean + slow // 4]) / 2
        found.samples[i], found.slow[i] = count, slow
        highest = found.typical[i] + line[i] + 3 * found.spread[i] if slow else math.inf
        for place in range(count):
            found.level[i] += min(ordered[place], highest) / count
        for place in range(count):
            found.squares[i] += (min(ordered[place], highest) - found.level[i]) ** 2
