"""What a peer's flow, or a router, has answered lately. Times are monotonic, and of sending."""

import math
import statistics
from collections import deque

_DELAYS, _DELAYS_FOR_A_LEVEL = 5, 3
YOUNG = 12  # delays from which `sak` learns what is normal
_OUTCOMES = 600  # a minute's, but for very short intervals
_CALM_MS = 2.5  # half the rise that raises an alert by default
_NEW_NORMAL_SECONDS = 3600.0
_HANDLING_MS = 0.25  # by which hosts and routers differ when none is busy
_SLACK = 0.5  # of a rise, by which two packets through one queue may differ
_FLOOR_SLACK = 0.05


class Recent:
    def __init__(self) -> None:
        self._delays: deque[float] = deque(maxlen=_DELAYS)
        self._outcomes: deque[tuple[float, bool]] = deque(maxlen=_OUTCOMES)
        self._answers = 0
        self.floor = math.inf  # the lowest level so far; a level is the median of a few delays
        self.answered_at = self.lost_at = self._calm_at = -math.inf
        self.is_calm = True  # its level is near its floor, or a higher one has become its normal

    def add(self, sent_at: float, delay_ms: float | None, tells_of_loss: bool = True) -> None:
        if tells_of_loss:
            self._outcomes.append((sent_at, delay_ms is None))
        if delay_ms is None:
            self.lost_at = max(self.lost_at, sent_at)
            return
        self.answered_at = max(self.answered_at, sent_at)
        self._delays.append(delay_ms)
        self._answers += 1
        if len(self._delays) >= _DELAYS_FOR_A_LEVEL:
            level = statistics.median(self._delays)
            self.floor = min(self.floor, level)
            if level - self.floor < _CALM_MS and self._answers >= YOUNG:
                self._calm_at = sent_at
            self.is_calm = not 0 < sent_at - self._calm_at < _NEW_NORMAL_SECONDS

    @property
    def has_level(self) -> bool:
        return self.floor < math.inf

    def losses(self, start: float, end: float) -> list[float]:
        return [at for at, is_lost in self._outcomes if is_lost and start < at <= end]

    def count(self, start: float, end: float) -> tuple[int, int]:
        """How many were lost, and how many sent."""
        lost = [is_lost for at, is_lost in self._outcomes if start < at <= end]
        return sum(lost), len(lost)

    def is_answered_around(self, at: float, within: float) -> bool:
        """Whether its packets just before and just after that time were both answered."""
        near = [each for each in self._outcomes if abs(each[0] - at) <= within]
        before = max((each for each in near if each[0] <= at), default=None)
        after = min((each for each in near if each[0] > at), default=None)
        return bool(before and after and not before[1] and not after[1])

    def allows_delay(self, delay_ms: float, floor: float) -> bool:
        """Whether a nearer hop with that floor can be so far away: ours is the longer trip."""
        is_too_far = floor > self.floor * (1 + _FLOOR_SLACK) + _HANDLING_MS
        return not is_too_far and delay_ms <= self._ceiling()

    def allows_rise(self, rise_ms: float) -> bool:
        """Whether a queue before a nearer hop can have added so much: we would wait in it too."""
        return rise_ms <= self._ceiling() - self.floor

    def _ceiling(self) -> float:
        top = max(self._delays)
        spread = max(top - statistics.median(self._delays), _SLACK * (top - self.floor))
        return top + spread + _HANDLING_MS
