"""Keeps the partitions of a backlog in step.

Read one after another, the first would run the engine's clock ahead, and the routes on the
others would seem to have fallen silent.
"""

import math
import time

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.arrays import Floats
from pipeline.runtime.dead_letters import Record

_PATIENCE_SECONDS = 2.0  # for a partition that is behind but delivers nothing
_STRAYS = 2  # batches in a row whose wrong timestamps do no harm
_ENOUGH_RECORDS = 10_000


class Merger:
    def __init__(self) -> None:
        self._held: dict[int, list[Record]] = {}
        self._progress: dict[int, float] = {}

    def holds(self, partition: int) -> bool:
        """Whether it holds enough. Only what follows a last batch shows if its time is right."""
        held = self._held.get(partition, [])
        return len(held) > _ENOUGH_RECORDS or len({record.timestamp for record in held}) > _STRAYS

    def first_held(self) -> dict[int, int]:
        return {partition: records[0].offset for partition, records in self._held.items()}

    def release(self, fetched: dict[int, list[Record]], behind: set[int]) -> list[Record]:
        """By Kafka's timestamps, as far as every partition that is `behind` has been read."""
        held, now = self._held, time.monotonic()
        for partition, records in fetched.items():
            held[partition] = held.get(partition, []) + records
        awaited = behind - held.keys()
        self._progress = {partition: self._progress.get(partition, now) for partition in awaited}
        if any(now - since < _PATIENCE_SECONDS for since in self._progress.values()):
            return []
        if len(held) <= 1:
            return held.popitem()[1] if held else []
        times = {partition: _times(records) for partition, records in held.items()}
        horizon = min((times[p][-1] for p in behind & held.keys()), default=math.inf)
        ready: list[Record] = []
        for partition, records in list(held.items()):
            times[partition] = times[partition][times[partition] <= horizon]
            ready += records[: len(times[partition])]
            held[partition] = records[len(times[partition]) :]
            if not held[partition]:
                del held[partition]
        order = np.argsort(np.concatenate(list(times.values())), kind="stable")
        return [ready[index] for index in order.tolist()]


def _times(records: list[Record]) -> Floats:
    """The timestamps are the senders', and one with a fast clock must not hold up its partition.
    A running median of the batches' leaves rising ones as they are."""
    stamps = np.array([record.timestamp for record in records], float)
    begins = np.diff(stamps, prepend=np.nan) != 0
    padded = np.pad(stamps[begins], _STRAYS, constant_values=(-np.inf, np.inf))
    medians = np.sort(sliding_window_view(padded, 2 * _STRAYS + 1))[:, _STRAYS]
    times: Floats = np.maximum.accumulate(medians)[np.cumsum(begins) - 1]
    return times
