"""One run of pings to one target, and which of its probes were lost."""

import math
from collections import deque
from collections.abc import Iterator

from producers.readers.results import Item, Ping, Skip

_PATIENCE = 5  # a probe is lost once this many later ones have been accounted for
_WRAP = 65_536
_LATEST_REPLY = 1000  # probes; a number further behind than this has wrapped or started over


class Run:
    """Most pings print nothing for a lost probe, so losses are found from sequence numbers."""

    def __init__(self, target: str | None = None, windows: bool = False) -> None:
        self.line, self.ts, self.target, self.windows = 0, math.nan, target, windows
        self.announced = target is not None
        self.replies = self.lost = self._unreadable = 0
        self.unsent = 0  # failures to send that no later sequence number has accounted for
        self._refused = self._unanswered = 0  # two counts of the same losses
        self._latest: int | None = None
        self._latest_ts = math.nan
        self._missing: dict[int, None] = {}
        self._answered: deque[int] = deque(maxlen=64)

    def reply(self, sender: str, rtt: float, sequence: int | None) -> Iterator[Item]:
        self.target, self.windows = self.target or sender, sequence is None
        if sequence is not None:
            number = self.advance(sequence)
            # With no header, a number that comes again is the next run's.
            if self.announced and number in self._answered:
                return
            self._answered.append(number)
            self._missing.pop(number, None)
        self.replies += 1
        yield Ping(self.line, self.ts, None, self.target, [rtt])

    def timed_out(self, sequence: int | None) -> Iterator[Item]:
        if sequence is not None:
            self._missing.pop(self.advance(sequence), None)
        return self._lose_once(unanswered=1)

    def refused(self) -> Iterator[Item]:
        """An ICMP error with no sequence number. Its probe may also show as a gap."""
        return self._lose_once(refused=1)

    def _lose_once(self, refused: int = 0, unanswered: int = 0) -> Iterator[Item]:
        before = max(self._refused, self._unanswered)
        self._refused, self._unanswered = self._refused + refused, self._unanswered + unanswered
        return self.lose(max(self._refused, self._unanswered) - before)

    def is_past(self, sequence: int) -> bool:
        return self._latest is not None and sequence not in self._missing

    def unreadable_reply(self) -> Skip:
        self.replies, self._unreadable = self.replies + 1, self._unreadable + 1
        return Skip(self.line, "the reply has no time")

    def advance(self, sequence: int) -> int:
        """Note every probe up to this one as missing, and return its unwrapped number."""
        latest = sequence - 1 if self._latest is None else self._latest
        self.unsent = 0
        ahead = (sequence - latest) % _WRAP
        if ahead >= _WRAP // 2 and not self._is_long_gap(sequence, ahead):
            return latest + ahead - _WRAP
        self._missing |= dict.fromkeys(range(latest + 1, latest + ahead + 1))
        self._latest, self._latest_ts = latest + ahead, self.ts
        return self._latest

    def _is_long_gap(self, sequence: int, ahead: int) -> bool:
        if _WRAP - ahead < _LATEST_REPLY or sequence <= 1:
            return False
        elapsed = self.ts - self._latest_ts
        return elapsed >= 0.2 * ahead if elapsed > 0 else self.announced

    def give_up(self, everything: bool = False) -> Iterator[Item]:
        if not self._missing:
            return
        horizon = (self._latest or 0) - (0 if everything else _PATIENCE)
        overdue = [sequence for sequence in self._missing if sequence <= horizon]
        for sequence in overdue:
            del self._missing[sequence]
        answered = min(self._unreadable, len(overdue))
        self._unreadable -= answered
        yield from self._lose_once(unanswered=len(overdue) - answered)

    def lose(self, count: int) -> Iterator[Item]:
        for _ in range(count if self.target else 0):
            self.lost += 1
            yield Ping(self.line, self.ts, None, self.target or "", [None])
