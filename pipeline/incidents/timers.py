"""Times at which things fall due. A storm sets thousands, so the next one is kept at hand."""

import heapq
import math


class Timers:
    """One timer for each key."""

    def __init__(self) -> None:
        self._due: dict[int, float] = {}
        self._heap: list[tuple[float, int]] = []  # may also hold timers that were cancelled

    def set(self, key: int, when: float) -> None:
        self._due[key] = when
        heapq.heappush(self._heap, (when, key))

    def cancel(self, key: int) -> None:
        self._due.pop(key, None)

    def next_due(self) -> float:
        while self._heap:
            when, key = self._heap[0]
            if self._due.get(key) == when:
                return when
            heapq.heappop(self._heap)
        return math.inf

    def take(self, now: float) -> list[int]:
        """The keys that are due, in their own order. Their timers end."""
        keys = []
        while self.next_due() <= now:
            _, key = heapq.heappop(self._heap)
            del self._due[key]
            keys.append(key)
        return sorted(keys)
