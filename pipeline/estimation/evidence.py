"""What each route's latest samples say, against what was expected of it."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.estimation.baseline import RECENT
from pipeline.estimation.sentinel import DELAY, LOSS, Sentinel

_LEAST_SAMPLES = 6
_LONGEST_BURST_SECONDS = 3600.0
_BURSTY = 1 / 5000  # spikes a sample
_WINSORISE = 2.5  # deviations from the median
_LEAST_LOSS_VARIANCE = 0.01


class Evidence(NamedTuple):
    change: Floats
    precision: Floats  # one over the variance of `change`; 0 with no samples
    samples: Floats
    needed: Floats  # samples before a change counts as lasting
    latest: Floats  # the change in the last sample alone, on routes that have bursts


def delay_evidence(sentinel: Sentinel, routes: Ints, since: int) -> Evidence:
    table = sentinel.routes[DELAY].data[routes]
    recent, samples = _window(table, sentinel.tick, np.maximum(table["valid_from"], since))
    kept = recent.sum(axis=1)
    residuals = np.where(recent, table["values"] - table["expected"][:, None], np.inf)
    residuals.sort(axis=1)
    median = _middle(residuals, kept)
    # A new level brings its own noise, long before the route's deviation has learned of it.
    spread = _middle(np.sort(np.abs(residuals - median), axis=1), kept)[:, 0]
    unsettled = (table["rows"] < table["settles_at"]) & (kept >= 5)
    deviation = np.maximum(sentinel.deviation(routes), np.where(unsettled, 1.48 * spread, 0))
    reach = _WINSORISE * deviation[:, None]
    tamed = np.clip(residuals, median - reach, median + reach) * (np.arange(RECENT) < kept[:, None])
    # The route's normal level is itself an estimate, from `count` samples.
    precision = kept / (deviation**2 * (1 + kept / table["count"]))
    change = tamed.sum(axis=1) / np.maximum(kept, 1)

    # A route that has shown spikes, as most across the Internet do, has bursts of them too.
    bursty = table["spikes"] > _BURSTY * table["count"]
    burst = np.clip(_LONGEST_BURST_SECONDS / np.maximum(table["gap"], 1), _LEAST_SAMPLES, RECENT)
    last = table["values"][np.arange(len(table)), (table["rows"] - 1) % RECENT] - table["expected"]
    needed = np.where(bursty, burst, _LEAST_SAMPLES)
    return Evidence(change, precision, samples, needed, np.where(bursty, last, change))


def loss_evidence(sentinel: Sentinel, routes: Ints, since: int, suspects: Bools) -> Evidence:
    table, delays = sentinel.routes[LOSS].data[routes], sentinel.routes[DELAY].data[routes]
    start = np.maximum(table["valid_from"], since)
    # A row may stand for several probes.
    lost = _window(table, sentinel.tick, start)[1] * table["lost"] / np.maximum(table["rows"], 1)
    per_row = table["delivered"] / np.maximum(delays["rows"], 1)
    probes = lost + _window(delays, sentinel.tick, start)[1] * per_row
    expected = np.clip(table["expected"], 0, 1)
    # One variance for all, between the two hypotheses, so that few losses are not overrated.
    observed = lost[suspects].sum() / max(probes[suspects].sum(), 1)
    rate = np.minimum(np.maximum(expected, observed / 2), 0.5)
    variance = np.maximum(rate * (1 - rate), _LEAST_LOSS_VARIANCE)
    doubt = (expected + 1 / table["count"]) / table["count"]  # about the normal rate itself
    change = np.where(probes, lost / np.maximum(probes, 1e-9) - expected, 0)
    precision = probes / (variance + probes * doubt)
    return Evidence(change, precision, probes, np.full(len(table), float(_LEAST_SAMPLES)), change)


def _middle(ordered: Floats, kept: Ints) -> Floats:
    """As a column, the median of each row's first `kept` entries; 0 where there are none."""
    middle = np.stack([np.maximum(kept - 1, 0) // 2, kept // 2], axis=1)
    return np.where(kept, np.take_along_axis(ordered, middle, axis=1).mean(axis=1), 0)[:, None]


def _window(table: Records, now: int, start: Ints) -> tuple[Bools, Floats]:
    """Which slots of each ring date from `start` on, and how many rows have come since then."""
    age = (now - table["ticks"].astype(np.int64)) % 2**32
    span = now - start
    recent = (age <= span[:, None]) & (np.arange(RECENT) < table["rows"][:, None])
    kept = recent.sum(axis=1)
    # Where the ring is too short for the span, its own pace stands in for the rest.
    overflowed = (kept == RECENT) & (table["rows"] > RECENT)
    return recent, np.where(overflowed, RECENT * (span + 1) / (age.max(axis=1) + 1), kept)
