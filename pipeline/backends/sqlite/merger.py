"""The order in which waiting records are applied.

Usually it is the order of arrival. After an outage each sender delivers its own backlog. Applied
one after another, the first would run the engine's clock ahead: the others would seem silent, and
their samples late. So until the senders have caught up, they are merged by the records' times.
"""

import heapq
import logging
import math
from collections import deque
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

log = logging.getLogger(__name__)

UNNUMBERED = ""  # all senders without a name; they keep no backlog, so nobody waits for them
RECENT_SECONDS = 600.0  # a sender heard this long before an outage is expected back
_SLACK_SECONDS = 5.0  # disorder that does the engine no harm
_PATIENCE_SECONDS = 20.0  # for a sender that is behind and gains nothing
_LONGEST_WAIT_SECONDS = 600.0
_SKEW_SECONDS = 30.0  # a smaller difference in lag may be the senders' rhythm, not their clocks


class Sender(NamedTuple):
    heard: float  # on our clock
    reached: float  # on its own
    lag: float | None  # from the one to the other, when it last had no backlog


@dataclass(slots=True)
class Waiting:
    id: int
    time: float
    records: int
    size: int
    arrived: float = 0.0


@dataclass
class _Awaited:
    reached: float
    credited: float  # how far it had come when it was last given time
    since: float = -math.inf  # when it alone was last given time
    is_back: bool = False


class Merger:
    """`now` is monotonic time."""

    def __init__(self) -> None:
        self._queues: dict[str, deque[Waiting]] = {}
        self._awaited: dict[str, _Awaited] = {}
        self._shifts: dict[str, float] = {}  # what puts a wrong clock in step with the others
        self._began = 0.0
        self._last_return = math.inf  # each gives time to all; none runs until the first
        self.is_catching_up = self.is_holding = False
        self.records = self.size = 0

    def holds(self, sender: str) -> bool:
        return sender in self._queues

    def expect(self, senders: dict[str, Sender], now: float) -> None:
        """There has been an outage, and these were sending before it."""
        lags = {name: each.lag for name, each in senders.items() if each.lag is not None}
        usual = median_low(lags.values() or [0.0])
        self._shifts = {
            name: lag - usual for name, lag in lags.items() if abs(lag - usual) > _SKEW_SECONDS
        }
        self._awaited = {
            name: _Awaited(each.reached, each.reached) for name, each in senders.items()
        }
        self._began, self._last_return, self.is_catching_up = now, math.inf, bool(senders)

    def hand_over(self, old: str, new: str) -> None:
        """The sender has restarted under a new id."""
        if old in self._awaited:
            self._awaited[new] = self._awaited.pop(old)
        if old in self._shifts:
            self._shifts[new] = self._shifts[old]

    def add(self, sender: str, piece: Waiting) -> None:
        queue = self._queues.setdefault(sender, deque())
        if queue:  # a stray date must not hold up what follows it
            queue[-1].time = min(queue[-1].time, piece.time)
        queue.append(piece)
        self.records += piece.records
        self.size += piece.size

    def note_request(self, sender: str, reached: float | None, now: float) -> None:
        """`reached` is None if we refused it, which is no fault of the sender's."""
        if not (awaited := self._awaited.get(sender)):
            return
        if not awaited.is_back:
            if self._last_return == math.inf:
                self._began = now
            awaited.is_back, self._last_return = True, now
        if reached is not None:
            awaited.reached = reached
        gained = awaited.reached - awaited.credited - self._waited(awaited, now)
        if reached is None or gained > _SLACK_SECONDS:
            awaited.since, awaited.credited = now, awaited.reached

    def release(self, most_records: int, most_size: int, now: float) -> list[Waiting]:
        self._give_up(now)
        horizon = min(map(self._limit, self._awaited), default=math.inf)
        nobody_is_back = not any(each.is_back for each in self._awaited.values())
        if is_free := nobody_is_back and now - self._began > _SLACK_SECONDS:
            horizon = math.inf
        heads = sorted(map(self._turn, self._queues))
        released: list[Waiting] = []
        records, size = self.records - most_records, self.size - most_size
        while heads and heads[0][0] <= horizon and self.records > records and self.size > size:
            name = heapq.heappop(heads)[-1]
            released.append(piece := self._queues[name].popleft())
            self.records -= piece.records
            self.size -= piece.size
            if self._queues[name]:
                heapq.heappush(heads, self._turn(name))
            else:
                del self._queues[name]
                horizon = horizon if is_free else min(horizon, self._limit(name))
        self.is_holding = bool(heads) and heads[0][0] > horizon
        self.is_catching_up &= bool(self._awaited or self._queues)
        return released

    def _turn(self, sender: str) -> tuple[float, int, str]:
        first = self._queues[sender][0]
        when = first.time + self._shifts.get(sender, 0.0) if self.is_catching_up else first.id
        return when, first.id, sender

    def _limit(self, sender: str) -> float:
        """How far the others may go before more is known of this one."""
        if sender in self._queues or sender not in self._awaited:
            return math.inf
        return self._awaited[sender].reached + self._shifts.get(sender, 0.0) + _SLACK_SECONDS

    def _waited(self, awaited: _Awaited, now: float) -> float:
        return now - max(awaited.since, self._last_return)

    def _give_up(self, now: float) -> None:
        is_over = now - self._began > _LONGEST_WAIT_SECONDS
        absent = 0
        for name, each in list(self._awaited.items()):
            if is_over or self._waited(each, now) > _PATIENCE_SECONDS:
                absent += not self._awaited.pop(name).is_back
        if absent and self.is_holding:
            log.warning("going on without the senders that have not come back: %d", absent)
