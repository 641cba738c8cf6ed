"""Tells a host's limit on its refusals from loss."""

import time

from producers.probe.rates import TokenBucket, Turns

_PER_SECOND = 0.95  # just under what Linux sends
_PROOF = 20  # answers in a row, which is more than a limit's first burst
_LONE_ANSWERS, _LONG_GAP = 4, 6  # a limit gives no two answers in a row, or one in very many
_LEAST_PATIENCE, _MOST_PATIENCE = 12.0, 150.0  # seconds


class Refusals:
    """One peer's. Until it has kept up with our pace, only a long silence is loss."""

    def __init__(self) -> None:
        self.turns = Turns(TokenBucket(_PER_SECOND, burst=2))
        self._keeps_up = False
        self._asked = self._in_a_row = self._lone = 0
        self._refused_at, self._patience = time.monotonic(), _LEAST_PATIENCE

    def asked(self) -> None:
        self._asked += 1

    def refused(self) -> None:
        now = time.monotonic()
        if self._asked > 1:
            self._in_a_row, self._lone = 0, self._lone + 1
            self._patience = min(max(self._patience, 2 * (now - self._refused_at)), _MOST_PATIENCE)
            self._keeps_up &= self._lone < _LONE_ANSWERS and self._asked <= _LONG_GAP
        elif self._asked:
            self._in_a_row, self._lone = self._in_a_row + 1, 0
            if self._in_a_row >= _PROOF:
                self._keeps_up, self._patience = True, _LEAST_PATIENCE
        self._asked, self._refused_at = 0, now

    def limit_explains(self, sent_at: float) -> bool:
        return not self._keeps_up and sent_at - self._refused_at < self._patience
