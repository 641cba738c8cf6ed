"""What each route and path has measured in the intervals that are still open.

A tally has a fixed size. Its median is exact for 8 samples, and then the median of such medians
(Rousseeuw and Bassett's remedian), of which it keeps an evenly spread 8.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.jit import inlined, kernel

_BASE = 8
TALLY = np.dtype(
    [
        ("key", "<i8"),
        ("minute", "<i4"),
        ("minutes", "<i4"),
        ("touched", "<f8"),  # the clock at its latest sample
        *((name, "<f4") for name in ("low", "high", "delivered", "lost")),
        *((name, "<i4") for name in ("latest_count", "medians_count", "blocks", "stride")),
        ("latest", "<f4", _BASE),
        ("medians", "<f4", _BASE),
    ]
)
NO_TALLIES = np.zeros(0, TALLY)


class Measured(NamedTuple):
    """Samples, or whole tallies on their way into longer ones. A key of 0 is passed over."""

    key: Ints
    minute: Ints
    low: Floats
    median: Floats  # NaN if nothing was delivered
    high: Floats
    delivered: Floats
    lost: Floats
    now: Floats


class Tallies:
    _count: int
    _store: Records
    _slots: Ints  # a hash table of places in the store

    def __init__(self, saved: Records = NO_TALLIES) -> None:
        self._hold(saved, 0)

    @property
    def all(self) -> Records:
        return self._store[: self._count]

    def add(self, measured: Measured, minutes: int) -> None:
        if self._count + len(measured.key) > len(self._store):
            self._hold(self.all, len(measured.key))
        self._count = _add(measured, minutes, self._store, self._count, self._slots)

    def take(self, which: Bools) -> Records:
        taken = self.all.compress(which)
        if len(taken):
            self._hold(self.all.compress(~which), 0)
        return taken

    def _hold(self, tallies: Records, room: int) -> None:
        self._count = len(tallies)
        self._store = np.zeros((self._count + room) * 3 // 2 + 64, TALLY)
        self._store[: self._count] = tallies
        self._slots = np.full(2 << len(self._store).bit_length(), -1, np.int32)
        _index(self.all, self._slots)


def summed_up(tallies: Records) -> Measured:
    median = np.empty(len(tallies))
    _medians(tallies.copy(), median)
    low, high, delivered, lost, now = (
        tallies[name].astype(np.float64) for name in ("low", "high", "delivered", "lost", "touched")
    )
    low[delivered == 0] = high[delivered == 0] = np.nan
    key, minute = tallies["key"].copy(), tallies["minute"].astype(np.int64)
    return Measured(key, minute, low, median, high, delivered, lost, now)


@kernel
def _add(measured: Measured, minutes: int, tallies: Records, count: int, slots: Ints) -> int:
    for at in range(len(measured.key)):
        key, minute = measured.key[at], measured.minute[at] // minutes * minutes
        if not key:
            continue
        slot = _slot(tallies, slots, key, minute, minutes)
        if slots[slot] < 0:
            slots[slot], new = count, tallies[count]
            new.key, new.minute, new.minutes, new.stride = key, minute, minutes, 1
            new.low, new.high = math.inf, -math.inf
            count += 1
        tally = tallies[slots[slot]]
        tally.touched = measured.now[at]
        tally.lost += measured.lost[at]
        if measured.delivered[at]:
            tally.delivered += measured.delivered[at]
            tally.low = min(tally.low, measured.low[at])
            tally.high = max(tally.high, measured.high[at])
            if tally.latest_count == _BASE:
                _end_block(tally)
            tally.latest[tally.latest_count] = measured.median[at]
            tally.latest_count += 1
    return count


@inlined
def _end_block(tally: Any) -> None:
    if tally.blocks % tally.stride == 0:
        if tally.medians_count == _BASE:
            for at in range(_BASE // 2):
                tally.medians[at] = tally.medians[2 * at]
            tally.medians_count, tally.stride = _BASE // 2, 2 * tally.stride
        tally.medians[tally.medians_count] = _middle(tally.latest, _BASE)
        tally.medians_count += 1
    tally.blocks += 1
    tally.latest_count = 0


@kernel
def _medians(tallies: Records, median: Floats) -> None:
    for at in range(len(tallies)):
        median[at] = _median(tallies[at])


@inlined
def _median(tally: Any) -> float:
    latest, medians, count = tally.latest, tally.medians, int(tally.medians_count)
    if not tally.latest_count:
        return math.nan
    last = _middle(latest, tally.latest_count)
    if not count or (count < _BASE and 2 * tally.latest_count >= _BASE):
        medians[count] = last
        count += 1
    return _middle(medians, count)


@inlined
def _middle(values: Any, count: int) -> float:
    """The median of the first few, which it sorts."""
    for end in range(1, count):
        for at in range(end, 0, -1):
            one, other = values[at - 1], values[at]
            values[at - 1], values[at] = min(one, other), max(one, other)
    middle: float = (values[(count - 1) // 2] + values[count // 2]) / 2
    return middle


@kernel
def _index(tallies: Records, slots: Ints) -> None:
    for at in range(len(tallies)):
        tally = tallies[at]
        slots[_slot(tallies, slots, tally.key, tally.minute, tally.minutes)] = at


@inlined
def _slot(tallies: Records, slots: Ints, key: int, minute: int, minutes: int) -> int:
    """Open addressing: where the tally is, or where it would go."""
    mask = len(slots) - 1
    slot = ((key + minute * 1_000_003) * 0x2545F4914F6CDD1D >> 32) & mask
    while slots[slot] >= 0:
        tally = tallies[slots[slot]]
        if tally.key == key and tally.minute == minute and tally.minutes == minutes:
            break
        slot = (slot + 1) & mask
    return slot
