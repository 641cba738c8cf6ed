"""Signs in a flow's probes that its route may have changed."""

import time
from collections import deque
from enum import Enum, auto

_WINDOW = 3  # probes; the least of them ignores a single slow one
_SHIFT_MS, _SHIFT_SHARE = 0.5, 0.2
_OUTAGE_PROBES = 3


class Hint(Enum):
    NONE = auto()
    WEAK = auto()  # queues and lossy links give these too
    STRONG = auto()


class Hints:
    def __init__(self) -> None:
        self._ttl: int | None = None
        self._delays: deque[float] = deque(maxlen=_WINDOW)
        self._level: float | None = None
        self._lost_in_a_row = 0
        self._answered_at: float | None = None

    def longest_delay_ms(self) -> float | None:
        """Of the last few."""
        return max(self._delays, default=None)

    def peer_is_answering(self) -> bool:
        return self._answered_at is not None and self._lost_in_a_row < _OUTAGE_PROBES

    def lost(self, sent_at: float) -> Hint:
        if self._answered_at is not None and sent_at < self._answered_at:
            return Hint.WEAK  # a later probe has been answered, so this is no outage
        self._lost_in_a_row += 1
        return Hint.WEAK if self._lost_in_a_row == 1 else Hint.NONE

    def answered(self, delay_ms: float, ttl: int | None) -> Hint:
        outage_ended = self._lost_in_a_row >= _OUTAGE_PROBES
        ttl_changed = None not in (ttl, self._ttl) and ttl != self._ttl
        loss_ended = self._lost_in_a_row > 0
        self._ttl, self._lost_in_a_row, self._answered_at = ttl, 0, time.monotonic()
        shifted = self._shifted(delay_ms)
        if outage_ended or ttl_changed:
            return Hint.STRONG
        return Hint.WEAK if shifted or loss_ended else Hint.NONE

    def _shifted(self, delay_ms: float) -> bool:
        self._delays.append(delay_ms)
        before, level = self._level, min(self._delays)
        if before is not None and abs(level - before) < max(_SHIFT_MS, _SHIFT_SHARE * before):
            return False
        self._level = level
        return before is not None
