"""The packets on their way to one peer: each ends once, as answered, lost or void."""

import asyncio
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from producers.probe.ports import SEQUENCES, Answer, Kind, Port

_CLOCK_STEP_NS = 100_000


class Answered(NamedTuple):
    answer: Answer
    delay_ms: float | None  # None if a clock stepped meanwhile


class Unanswered(Enum):
    LOST = auto()
    VOID = auto()  # it says nothing about the network


Outcome = Answered | Unanswered


@dataclass(slots=True)
class _Pending:
    sent_ns: int
    clock_offset_ns: int
    ttl: int | None
    timer: asyncio.TimerHandle
    on_outcome: Callable[[Outcome], None]


class Exchange:
    def __init__(self, port: Port, address: str, on_answer: Callable[[Kind], None]) -> None:
        self._port, self._address, self._on_answer = port, address, on_answer
        self._loop = asyncio.get_running_loop()
        self._pending: dict[int, _Pending] = {}
        # Not from zero, or a reply to the process before a restart could match.
        self._sequence = random.randrange(SEQUENCES)
        port.add_peer(address, self._receive)

    def close(self) -> None:
        self.void()
        self._port.remove_peer(self._address)

    def send(
        self, timeout: float, on_outcome: Callable[[Outcome], None], ttl: int | None = None
    ) -> None:
        self._sequence = sequence = (self._sequence + 1) % SEQUENCES
        offset = _clock_offset_ns()
        sent_ns = self._port.ask(self._address, sequence, ttl)
        if sent_ns is None:
            on_outcome(Unanswered.VOID)
            return
        timer = self._loop.call_later(timeout, self._expire, sequence)
        self._pending[sequence] = _Pending(sent_ns, offset, ttl, timer, on_outcome)

    def void(self) -> None:
        """Stop waiting, without calling anything lost."""
        for sequence in list(self._pending):
            self._end(sequence, Unanswered.VOID)

    def _receive(self, answer: Answer) -> None:
        sequence = self._guess_sequence(answer) if answer.sequence is None else answer.sequence
        if sequence is None or (pending := self._pending.get(sequence)) is None:
            return  # late, or a duplicate
        if answer.kind is Kind.HOP and pending.ttl is None:
            return  # a probe in a routing loop is lost
        self._end(sequence, Answered(answer, _delay_ms(pending, answer)))
        self._on_answer(answer.kind)

    def _guess_sequence(self, answer: Answer) -> int | None:
        """An error that quotes nothing is for the one packet that could have caused it."""
        candidates = [
            sequence
            for sequence, pending in self._pending.items()
            if pending.ttl or answer.kind is not Kind.HOP
        ]
        if len(candidates) == 1:
            return candidates[0]
        self.void()
        return None

    def _expire(self, sequence: int) -> None:
        self._port.read()  # if this process was held up, the answer may be waiting
        if sequence in self._pending:
            self._end(sequence, Unanswered.LOST)

    def _end(self, sequence: int, outcome: Outcome) -> None:
        pending = self._pending.pop(sequence)
        pending.timer.cancel()
        pending.on_outcome(outcome)


def _delay_ms(pending: _Pending, answer: Answer) -> float | None:
    """The kernel dates packets by the wall clock, so a step of either host's spoils the figure."""
    elapsed_ns = answer.received_ns - pending.sent_ns
    stepped_here = abs(_clock_offset_ns() - pending.clock_offset_ns) > _CLOCK_STEP_NS
    if stepped_here or not 0 <= answer.held_ns <= elapsed_ns:
        return None
    return round((elapsed_ns - answer.held_ns) / 1e6, 4)


def _clock_offset_ns() -> int:
    return time.time_ns() - time.monotonic_ns()
