"""Reads the rings in which each route keeps its latest samples."""

from typing import Any

import numpy as np

from pipeline.arrays import Ints
from pipeline.detection.faults import WatchedRoutes
from pipeline.detection.tuning import RECENT
from pipeline.jit import inlined, shared


@shared
def age_of(stamp: Any, tick: int) -> Any:
    """Of an entry in `ticks`, or of an array of them."""
    return (tick - np.int64(stamp)) & (2**32 - 1)


def ages(table: WatchedRoutes, tick: int) -> Ints:
    """How many ticks ago each sample in the rings came; a huge number for an empty place."""
    return np.where(np.arange(RECENT) < table.rows[:, None], age_of(table.ticks, tick), 2**32)


@inlined
def is_since(route: Any, place: int, tick: int, start: int) -> bool:
    """Whether this place of the route's ring dates from `start` on."""
    return bool(place < route.rows and age_of(route.ticks[place], tick) <= tick - start)


@inlined
def samples_since(route: Any, tick: int, start: int) -> float:
    kept = oldest = 0
    for place in range(min(route.rows, RECENT)):
        kept += is_since(route, place, tick, start)
        oldest = max(oldest, age_of(route.ticks[place], tick))
    if kept == RECENT and route.rows > RECENT:
        # The ring is too short for the span, so its own pace stands in for the rest.
        return RECENT * (tick - start + 1) / (oldest + 1)
    return kept
