"""Each route's hits and clean probes over time, in bounded memory.

A clean probe only adds to a count. A hit closes that run as a block, and is a block itself. When
the blocks run out, the two that are shortest for their age are joined, as in an exponential
histogram. So the last few hits are exact, and the counts reach back for ever.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.tables import Field, RowTable
from pipeline.jit import inlined, kernel

NONE = -1
_BLOCKS = 12
WAY_BITS, WAYS_KEPT = 2, 16
PROBES, HITS, EVENTS = 0, 1, 2  # a block's counts. Hits in one burst are one event


class Tallies(RowTable):
    """What every sample touches."""

    clean = Field(np.float32(0))  # probes since the last hit
    member = Field(np.int32(NONE))  # its first place among the members of open faults
    clean_from = Field(math.nan)
    clean_to = Field(math.nan)
    calm_probes = Field(np.float32(0))  # while it had no fault
    calm_hits = Field(np.float32(0))


class Histories(RowTable):
    """What only a hit touches. The oldest block is first."""

    blocks = Field(0)
    cleared = Field(-math.inf)  # when a fault last left the route
    moved = Field(-math.inf)  # when it took another route's place
    ways = Field(np.uint32(0))  # that its troubled probes were hurt on; the last is lowest
    end = Field(np.full(_BLOCKS, -math.inf))
    span = Field(np.zeros(_BLOCKS, np.float32))
    counts = Field(np.zeros((_BLOCKS, 3), np.float32))


@inlined
def note_clean(tally: Any, probes: int, time: float) -> None:
    if not tally.clean:
        tally.clean_from = time
    tally.clean += probes
    tally.clean_to = time


@inlined
def note_hit(tally: Any, history: Any, probes: int, time: float, burst: float) -> int:
    """Returns how many events it is: none, if it is within `burst` of the last hit."""
    is_repeat = history.blocks and time - history.end[history.blocks - 1] <= burst
    if tally.clean:
        _push(history, tally.clean_from, tally.clean_to, tally.clean, 0, 0)
        tally.clean = 0
    events = 0 if is_repeat else probes
    _push(history, time, time, probes, probes, events)
    return events


@inlined
def note_way(history: Any, way: int) -> None:
    history.ways = np.uint32(history.ways << WAY_BITS | way)


@kernel
def counts_since(tally: Any, history: Any, start: float) -> tuple[float, float, float]:
    """Probes, hits and events. Within a block they are taken to be evenly spread."""
    probes = hits = events = 0.0
    if tally.clean and tally.clean_to >= start:
        span = tally.clean_to - tally.clean_from
        probes = tally.clean * _share_since(start, tally.clean_to, span, tally.clean)
    for block in range(history.blocks - 1, -1, -1):
        if history.end[block] < start:
            break
        counts = history.counts[block]
        share = _share_since(start, history.end[block], history.span[block], counts[PROBES])
        probes += share * counts[PROBES]
        hits += share * counts[HITS]
        events += share * counts[EVENTS]
    return probes, hits, events


@inlined
def _share_since(start: float, end: float, span: float, probes: float) -> float:
    return 1.0 if end - span >= start else (1 + (probes - 1) * (end - start) / span) / probes


@kernel
def _push(history: Any, first: float, last: float, probes: float, hits: int, events: int) -> None:
    if history.blocks == _BLOCKS:
        _join_two(history, last)
    block, counts = history.blocks, history.counts[history.blocks]
    history.end[block], history.span[block] = last, last - first
    counts[PROBES], counts[HITS], counts[EVENTS] = probes, hits, events
    history.blocks += 1


@inlined
def _join_two(history: Any, time: float) -> None:
    chosen, least = 0, math.inf
    for block in range(_BLOCKS - 1):
        start = history.end[block] - history.span[block]
        coarseness = (history.end[block + 1] - start) / (time - start + 1e-9)
        if coarseness < least:
            chosen, least = block, coarseness
    span = history.end[chosen + 1] - history.end[chosen] + history.span[chosen]
    for block in range(chosen, _BLOCKS - 1):
        history.end[block], history.span[block] = history.end[block + 1], history.span[block + 1]
        for kind in range(3):
            kept = history.counts[block, kind] if block == chosen else 0.0
            history.counts[block, kind] = kept + history.counts[block + 1, kind]
    history.span[chosen] = span
    history.blocks -= 1
