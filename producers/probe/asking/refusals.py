"""Tells a host's limit on its refusals from loss."""

import time
from collections import Counter

from producers.probe.packets.rates import TokenBucket, Turns

_PER_SECOND = 0.95  # just under what Linux sends
_PROOF = 20  # answers in a row, which is more than a limit's first burst
_LONE_ANSWERS, _LONG_GAP = 4, 6  # a limit gives no two answers in a row, or one in very many
_LEAST_PATIENCE, _MOST_PATIENCE = 12.0, 150.0  # seconds


class Refusals:
    """One peer's. Until it has kept up with our pace, only a long silence is loss."""

    def __init__(self) -> None:
        self.turns = Turns(TokenBucket(_PER_SECOND, burst=2))
        self._keeps_up = False
        self.are_scarce = False  # a limit has swallowed some
        self._asked = Counter[object]()  # by flow, since its last answer
        self._in_a_row = self._lone = 0
        self._refused_at, self._patience = time.monotonic(), _LEAST_PATIENCE

    def asked(self, flow: object) -> None:
        if self._asked:
            self._in_a_row = 0
        self._asked[flow] += 1

    def refused(self, flow: object) -> None:
        """A flow that is never answered is no sign of a limit: it may cross a dead link."""
        now, asked = time.monotonic(), self._asked.pop(flow, 0)
        if asked:
            self._in_a_row, self._lone = self._in_a_row + 1, self._lone + 1 if asked > 1 else 0
            self._patience = min(max(self._patience, 2 * (now - self._refused_at)), _MOST_PATIENCE)
        if self._in_a_row >= _PROOF:
            self._keeps_up, self.are_scarce, self._patience = True, False, _LEAST_PATIENCE
        elif self._lone >= _LONE_ANSWERS or asked > _LONG_GAP:
            self._keeps_up = False
        self._refused_at = now

    def limit_explains(self, sent_at: float) -> bool:
        return not self._keeps_up and sent_at - self._refused_at < self._patience
