"""Tells a host's limit on its refusals from loss.

The limit may change at any time, and other programs on this host draw on it too. So a missing
refusal is followed by packets in quick succession. Two answers close together show that the peer
had allowance to spare, and so that the probe was lost. One shows a limit. None for long is a cut.
"""

import asyncio
import math
import random
import time
from collections import deque
from collections.abc import Callable

from producers.probe.packets.rates import TokenBucket, Turns

_PER_SECOND = 0.95  # just under what Linux sends
_KEEPS_UP = 20  # answers in a row, which is more than a limit's first burst

# In seconds.
_STEP = 0.075  # between a check's packets, so that they win an allowance that others want too
_CLOSE = 0.45  # in which a limit gives no second answer
_INSIST = 4.5
_SPARE_FOR = 10.0
_LIMITED_PATIENCE, _MOST_PATIENCE = 12.0, 150.0
_FIRST_REST, _MOST_REST = 2.0, 60.0  # between checks, which take the answers that probes need

Verdict = Callable[[bool], None]  # told whether the probe counts as lost


class Refusals:
    """One peer's."""

    def __init__(self) -> None:
        self.turns = Turns(TokenBucket(_PER_SECOND, burst=2))
        self.are_scarce = False  # a limit has swallowed some
        self._round_trip = 0.0
        self._in_a_row = self._count = 0
        self._refused_at, self._patience = time.monotonic(), _LIMITED_PATIENCE
        self._rest, self._rest_until = _FIRST_REST, 0.0
        self._missed_at, self._must_check = 0.0, asyncio.Event()
        self._cut_at: float | None = None
        self._lossy: deque[tuple[float, float]] = deque(maxlen=16)  # when a miss was a loss
        self._held: list[tuple[float, Verdict]] = []

    @property
    def have_ceased(self) -> bool:
        return self._cut_at is not None

    def refused(self) -> None:
        now = time.monotonic()
        self._count, self._in_a_row = self._count + 1, self._in_a_row + 1
        if self._in_a_row >= _KEEPS_UP:
            self._has_spare()
        elif self.are_scarce or self.have_ceased:  # a long gap may be the limit's own
            self._patience = min(max(self._patience, 2 * (now - self._refused_at)), _MOST_PATIENCE)
        if self._cut_at is not None:
            self._lossy.append((self._cut_at, now))
        self._refused_at, self._cut_at = now, None

    def missed(self, sent_at: float, round_trip: float) -> None:
        """A probe's refusal is overdue."""
        self._in_a_row, self._round_trip = 0, round_trip
        if not (self._must_check.is_set() or self._is_loss(sent_at)):
            self._missed_at = sent_at
            self._must_check.set()

    def judge(self, sent_at: float, verdict: Verdict) -> None:
        """Of a probe that has timed out."""
        if self._must_check.is_set():
            self._held.append((sent_at, verdict))
        else:
            verdict(self._is_loss(sent_at))

    async def watch(self, send: Callable[[], None]) -> None:
        """`send` sends the peer a packet that is no probe."""
        while True:
            await self._must_check.wait()
            await self._check(send)
            self._must_check.clear()
            held, self._held = self._held, []
            for sent_at, verdict in held:
                self.judge(sent_at, verdict)

    async def _check(self, send: Callable[[], None]) -> None:
        now = time.monotonic()
        is_silent = self._refused_at < self._missed_at
        may_be_cut = is_silent and now + _INSIST >= self._refused_at + self._patience
        if now < self._rest_until and not may_be_cut:
            return
        is_answered = await self._insist(send, _INSIST if may_be_cut else _CLOSE)
        if is_answered and await self._insist(send, _CLOSE):
            self._lossy.append((self._missed_at, time.monotonic() + _SPARE_FOR))
            self._has_spare()
        elif may_be_cut and not is_answered:
            self._cut_at = self._missed_at
        else:
            self.are_scarce, self._patience = True, max(self._patience, _LIMITED_PATIENCE)
            self._rest_until = time.monotonic() + self._rest
            self._rest = min(2 * self._rest, _MOST_REST)

    async def _insist(self, send: Callable[[], None], seconds: float) -> bool:
        """Send until a refusal comes. Returns whether one did."""
        before, end = self._count, time.monotonic() + seconds + self._round_trip
        while self._count == before and time.monotonic() < end:
            send()
            await asyncio.sleep(max(_STEP, self._round_trip / 2) * random.uniform(0.5, 1.5))
        return self._count > before

    def _has_spare(self) -> None:
        self.are_scarce, self._patience = False, _INSIST
        self._rest, self._rest_until = _FIRST_REST, 0.0

    def _is_loss(self, sent_at: float) -> bool:
        cut = math.inf if self._cut_at is None else self._cut_at
        return sent_at >= cut or any(start <= sent_at < end for start, end in self._lossy)
