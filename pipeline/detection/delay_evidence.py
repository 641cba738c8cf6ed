"""What each route's latest delays say, against its normal.

The rise is the winsorised mean of the residuals, and its variance is σ² / n, plus the wander and
the doubt about the normal itself.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.baseline import DelayRoutes, noise_of
from pipeline.detection.faults import added_by_faults
from pipeline.detection.rings import window
from pipeline.detection.tuning import RECENT
from pipeline.detection.watch import Watch

_DEVIATION_PER_MEDIAN_DISTANCE = 1.48  # of a normal distribution


class Evidence(NamedTuple):
    rise: Floats  # beyond what the open faults add
    latest: Floats  # the rise in the last sample alone
    precision: Floats  # one over the variance of `rise`; 0 with no samples
    samples: Floats
    needed: Floats  # samples before a rise counts as lasting
    noise: Floats  # the normal noise
    wander: Floats
    unrest: Floats  # the noise now, in multiples of the normal noise


def delay_evidence(watch: Watch, rows: Ints, since: Ints | int) -> Evidence:
    table = watch.delay.routes.at(rows)
    recent, samples = window(table, watch.tick, np.maximum(table.valid_from, since))
    kept = recent.sum(axis=1)
    shadow = added_by_faults(table, watch.delay.faults).sum(axis=1)
    residuals = table.values - (table.expected + shadow)[:, None]
    ordered = np.sort(np.where(recent, residuals, np.inf), axis=1)
    median = _middle(ordered, kept)
    distance = _middle(np.sort(np.abs(ordered - median[:, None]), axis=1), kept)
    spread = _DEVIATION_PER_MEDIAN_DISTANCE * distance

    # A fault brings its own noise, which must not be blamed on the links around it.
    usual = noise_of(table, watch.delay.least) * (1 + tuning.YOUNG_NOISE_SAMPLES / table.count)
    least, most = (share * np.abs(median + shadow) for share in tuning.FAULT_NOISE)
    noise = np.maximum(usual, np.clip(spread, least, most))
    reach = tuning.WINSORISE * noise
    tamed = np.clip(residuals, (median - reach)[:, None], (median + reach)[:, None])
    rise = (tamed * recent).sum(axis=1) / np.maximum(kept, 1)
    wander = table.wander * (1 + tuning.YOUNG_WANDER_SAMPLES / table.count)
    precision = kept / (noise**2 + kept * (usual**2 / table.count + wander**2))

    latest = residuals[np.arange(len(rows)), (table.rows - 1) % RECENT]
    needed = _samples_needed(table)
    return Evidence(rise, latest, precision, samples, needed, usual, wander, spread / usual)


def _samples_needed(table: DelayRoutes) -> Floats:
    """A route that has shown spikes, as most across the Internet do, has bursts of them too."""
    burst = tuning.LONGEST_BURST_SECONDS / np.maximum(table.gap, 1)
    is_bursty = table.spikes > tuning.BURSTY * table.count
    return np.where(
        is_bursty, burst.clip(tuning.LEAST_SAMPLES, tuning.BURST_SAMPLES), tuning.LEAST_SAMPLES
    )


def _middle(ordered: Floats, kept: Ints) -> Floats:
    """The median of each row's first `kept` entries; 0 where there are none."""
    middle = np.stack([np.maximum(kept - 1, 0) // 2, kept // 2], axis=1)
    return np.where(kept, np.take_along_axis(ordered, middle, axis=1).mean(axis=1), 0)
