"""The packets on their way to one peer: each ends once, as answered, lost or void."""

import asyncio
import random
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from producers.probe.packets.ports import (
    PLAIN,
    SEQUENCES,
    Answer,
    Arrival,
    Kind,
    Listener,
    Port,
    Shape,
)

_CLOCK_STEP_NS = 100_000


class Answered(NamedTuple):
    answer: Answer
    delay_ms: float | None  # None if a clock stepped meanwhile
    sent_ns: int = 0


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
    """`on_answer` hears of each packet that is answered in time, and `on_arrival` of everything."""

    def __init__(
        self,
        port: Port,
        address: str,
        far_port: int,
        on_answer: Callable[[Kind], None] = lambda _: None,
        on_arrival: Listener = lambda _: None,
    ) -> None:
        self._home = self._port = port
        self._peer = address, far_port
        self._on_answer, self._on_arrival = on_answer, on_arrival
        self._loop = asyncio.get_running_loop()
        self._pending: dict[int, _Pending] = {}
        # Not from zero, or a reply to the process before a restart could match.
        self._sequence = random.randrange(SEQUENCES)
        port.add_peer(*self._peer, self._receive)

    def close(self) -> None:
        self._leave_port()
        self._home.remove_peer(*self._peer, self._receive)

    def move(self) -> None:
        """Send from a fresh port from now on. The first one still answers the peer."""
        fresh = self._home.fresh()
        self._leave_port()
        self._port = fresh
        fresh.add_peer(*self._peer, self._receive)

    def _leave_port(self) -> None:
        self.void()
        if self._port is not self._home:
            self._port.close()

    @contextmanager
    def scout(self, peer: tuple[str, int] | None = None) -> Iterator["Exchange"]:
        """An exchange from a fresh port, by default with the same peer."""
        far = peer or self._peer
        with closing(self._home.fresh()) as port, closing(Exchange(port, *far)) as scout:
            yield scout

    async def ask(self, timeout: float) -> Outcome:
        outcomes: asyncio.Queue[Outcome] = asyncio.Queue()
        self.send(timeout, outcomes.put_nowait)
        return await outcomes.get()

    def send(
        self,
        timeout: float,
        on_outcome: Callable[[Outcome], None],
        ttl: int | None = None,
        shape: Shape = PLAIN,
    ) -> int | None:
        """Returns the packet's number, if it left. CannotSend is raised in place of an outcome."""
        self._sequence = sequence = (self._sequence + 1) % SEQUENCES
        offset = _clock_offset_ns()
        sent_ns = self._port.ask(*self._peer, sequence, ttl, shape)
        if sent_ns is None:
            on_outcome(Unanswered.VOID)
            return None
        timer = self._loop.call_later(timeout, self._expire, sequence)
        self._pending[sequence] = _Pending(sent_ns, offset, ttl, timer, on_outcome)
        return sequence

    def void(self) -> None:
        """Stop waiting, without calling anything lost."""
        while self._pending:
            self._take(next(iter(self._pending))).on_outcome(Unanswered.VOID)

    def _receive(self, arrival: Arrival) -> None:
        self._on_arrival(arrival)
        if isinstance(arrival, Answer):
            self._match(arrival)

    def _match(self, answer: Answer) -> None:
        sequence = answer.sequence
        if sequence is None and answer.kind is not Kind.TOO_BIG:
            sequence = self._guess_sequence(answer)
        if sequence is None or (pending := self._pending.get(sequence)) is None:
            return  # late, or a duplicate
        if answer.kind is Kind.HOP and pending.ttl is None:
            return  # a probe in a routing loop is lost
        self._take(sequence)
        self._on_answer(answer.kind)
        pending.on_outcome(Answered(answer, _delay_ms(pending, answer), pending.sent_ns))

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
            self._take(sequence).on_outcome(Unanswered.LOST)

    def _take(self, sequence: int) -> _Pending:
        pending = self._pending.pop(sequence)
        pending.timer.cancel()
        return pending


def _delay_ms(pending: _Pending, answer: Answer) -> float | None:
    """The kernel dates packets by the wall clock, so a step of either host's spoils the figure."""
    elapsed_ns = answer.received_ns - pending.sent_ns
    held_ns = answer.reply.held_ns if answer.reply else 0
    stepped_here = abs(_clock_offset_ns() - pending.clock_offset_ns) > _CLOCK_STEP_NS
    if stepped_here or not 0 <= held_ns <= elapsed_ns:
        return None
    return round((elapsed_ns - held_ns) / 1e6, 4)


def _clock_offset_ns() -> int:
    return time.time_ns() - time.monotonic_ns()
