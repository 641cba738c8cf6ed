"""What each route's latest samples say, against what was expected of it.

For delay that is the winsorised mean of the residuals, with precision n / σ². For loss it is the
share lost less the normal share, with the binomial variance p (1 - p) / n.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.baseline import DelayBaselines, LossBaselines
from pipeline.detection.tuning import RECENT


class Evidence(NamedTuple):
    change: Floats
    precision: Floats  # one over the variance of `change`; 0 with no samples
    samples: Floats
    needed: Floats  # samples before a change counts as lasting
    latest: Floats  # the change in the last sample alone, on routes that have bursts


def delay_evidence(table: DelayBaselines, since: int, tick: int, least: float) -> Evidence:
    scale = (
        tuning.DEVIATION_PER_SCALE * table.scale * (1 + tuning.YOUNG_SCALE_SAMPLES / table.count)
    )
    usual_deviation = scale + tuning.LEAST_DEVIATION * least
    recent, samples = _window(table, tick, np.maximum(table.valid_from, since))
    kept = recent.sum(axis=1)
    residuals = np.where(recent, table.values - table.expected[:, None], np.inf)
    residuals.sort(axis=1)
    median = _middle(residuals, kept)
    # A new level brings its own noise, long before the route's deviation has learned of it.
    spread = _middle(np.sort(np.abs(residuals - median), axis=1), kept)[:, 0]
    unsettled = (table.rows < table.settles_at) & (kept >= tuning.SPREAD_SAMPLES)
    deviation = np.maximum(usual_deviation, np.where(unsettled, 1.48 * spread, 0))
    reach = tuning.WINSORISE * deviation[:, None]
    tamed = np.clip(residuals, median - reach, median + reach) * (np.arange(RECENT) < kept[:, None])
    # The route's normal level is itself an estimate, from `count` samples.
    precision = kept / (deviation**2 * (1 + kept / table.count))
    change = tamed.sum(axis=1) / np.maximum(kept, 1)

    # A route that has shown spikes, as most across the Internet do, has bursts of them too.
    bursty = table.spikes > tuning.BURSTY * table.count
    burst = np.clip(
        tuning.LONGEST_BURST_SECONDS / np.maximum(table.gap, 1), tuning.LEAST_SAMPLES, RECENT
    )
    last = table.values[np.arange(len(change)), (table.rows - 1) % RECENT] - table.expected
    needed = np.where(bursty, burst, tuning.LEAST_SAMPLES)
    return Evidence(change, precision, samples, needed, np.where(bursty, last, change))


def loss_evidence(
    table: LossBaselines, delays: DelayBaselines, since: int, tick: int, suspects: Bools
) -> Evidence:
    start = np.maximum(table.valid_from, since)
    # A row may stand for several probes.
    lost = _window(table, tick, start)[1] * table.lost / np.maximum(table.rows, 1)
    per_row = table.delivered / np.maximum(delays.rows, 1)
    probes = lost + _window(delays, tick, start)[1] * per_row
    expected = np.clip(table.expected, 0, 1)
    # One variance for all, between the two hypotheses, so that few losses are not overrated.
    observed = lost[suspects].sum() / max(probes[suspects].sum(), 1)
    rate = np.minimum(np.maximum(expected, observed / 2), 0.5)
    variance = np.maximum(rate * (1 - rate), tuning.LEAST_LOSS_VARIANCE)
    doubt = (expected + 1 / table.count) / table.count  # about the normal rate itself
    change = np.where(probes, lost / np.maximum(probes, 1e-9) - expected, 0)
    precision = probes / (variance + probes * doubt)
    return Evidence(
        change, precision, probes, np.full(len(change), float(tuning.LEAST_SAMPLES)), change
    )


def _middle(ordered: Floats, kept: Ints) -> Floats:
    """As a column, the median of each row's first `kept` entries; 0 where there are none."""
    middle = np.stack([np.maximum(kept - 1, 0) // 2, kept // 2], axis=1)
    return np.where(kept, np.take_along_axis(ordered, middle, axis=1).mean(axis=1), 0)[:, None]


def _window(table: DelayBaselines | LossBaselines, now: int, start: Ints) -> tuple[Bools, Floats]:
    """Which slots of each ring date from `start` on, and how many rows have come since then."""
    age = (now - table.ticks.astype(np.int64)) % 2**32
    span = now - start
    recent = (age <= span[:, None]) & (np.arange(RECENT) < table.rows[:, None])
    kept = recent.sum(axis=1)
    # Where the ring is too short for the span, its own pace stands in for the rest.
    overflowed = (kept == RECENT) & (table.rows > RECENT)
    return recent, np.where(overflowed, RECENT * (span + 1) / (age.max(axis=1) + 1), kept)
