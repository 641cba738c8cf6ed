"""Shares a large piece of compiled work between two threads.

The cut depends on the work alone and not on the machine, so that sums always round alike.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from pipeline.arrays import Ints

Outcome = TypeVar("Outcome")

_LEAST_ENTRIES = 500_000  # in the smaller half; fewer would not pay for starting a thread


def halves(cuts: Ints, entries_before: Ints) -> list[tuple[int, int]]:
    """The start and stop of two shares, or of one. `cuts` includes both ends of the whole."""
    smaller = np.minimum(entries_before, entries_before[-1] - entries_before)
    start, middle, stop = cuts[[0, smaller.argmax(), -1]].tolist()
    return [(start, stop)] if smaller.max() < _LEAST_ENTRIES else [(start, middle), (middle, stop)]


def side_by_side(work: Callable[..., Outcome], shares: Iterable[tuple[Any, ...]]) -> list[Outcome]:
    """Each share holds the arguments of one call."""
    first, *others = shares
    if not others:
        return [work(*first)]
    with ThreadPoolExecutor(1, "algebra") as thread:
        running = [thread.submit(work, *share) for share in others]
        return [work(*first), *(future.result() for future in running)]
