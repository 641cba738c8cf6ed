"""Keeps the partitions of a backlog in step.

Read one after another, the first would run the engine's clock ahead, and the routes on the
others would seem to have fallen silent.
"""

import heapq
import math
import time
from itertools import takewhile
from operator import attrgetter

from pipeline.runtime.dead_letters import Record

_PATIENCE_SECONDS = 2.0  # for a partition that is behind but delivers nothing


class Merger:
    def __init__(self) -> None:
        self._held: dict[int, list[Record]] = {}
        self._progress: dict[int, float] = {}

    def holds(self, partition: int) -> bool:
        return partition in self._held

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
        if len(held) == 1:
            return held.popitem()[1]
        stamp = attrgetter("timestamp")
        horizon = min((max(map(stamp, held[p])) for p in behind & held.keys()), default=math.inf)
        ready = []
        for partition, records in list(held.items()):
            ready.append(list(takewhile(lambda record: record.timestamp <= horizon, records)))
            held[partition] = records[len(ready[-1]) :]
            if not held[partition]:
                del held[partition]
        return list(heapq.merge(*ready, key=stamp))
