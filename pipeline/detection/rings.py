"""Reads the rings in which each route keeps its latest samples."""

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection.faults import WatchedRoutes
from pipeline.detection.tuning import RECENT


def ages(table: WatchedRoutes, tick: int) -> Ints:
    """How many ticks ago each sample in the rings came; a huge number for an empty place."""
    age = (tick - table.ticks.astype(np.int64)) % 2**32
    return np.where(np.arange(RECENT) < table.rows[:, None], age, 2**32)


def window(table: WatchedRoutes, tick: int, start: Ints) -> tuple[Bools, Floats]:
    """Which places of each ring date from `start` on, and how many samples have come since."""
    age, span = ages(table, tick), tick - start
    recent = age <= span[:, None]
    kept = recent.sum(axis=1)
    # Where the ring is too short for the span, its own pace stands in for the rest.
    overflowed = (kept == RECENT) & (table.rows > RECENT)
    return recent, np.where(overflowed, RECENT * (span + 1) / (age.max(axis=1) + 1), kept)
