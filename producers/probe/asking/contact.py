"""How things stand with one peer, on all its flows: whether silence is loss, or our own trouble."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from producers.probe.asking.refusals import Refusals, Verdict
from producers.probe.output.notices import REPEAT_SECONDS, notice
from producers.probe.output.reporter import Emit, Record
from producers.probe.packets.ports import Kind

_NEVER_ANSWERED = "has not answered yet: it is down, behind a firewall, or does not list this host"
_LEFT = "its prober has stopped, or no longer lists this host"
_LIMITED = "it limits its refusals and answers neither STAMP nor ping, so few probes count"

_RESTART_SECONDS = 300.0  # a host may answer pings between its prober's end and its own


class _Block:
    """The notices about a peer, or about one size of probe to it."""

    def __init__(self, notice: Callable[..., Record], emit: Emit) -> None:
        self._notice, self._emit = notice, emit
        self.cause: str | None = None
        self._repeat: asyncio.TimerHandle | None = None

    def set(self, cause: str | None) -> None:
        if cause != self.cause:
            self.close()
            self.cause = cause
            self._say()

    def _say(self) -> None:
        if self.cause:
            self._emit(self._notice("blocked", cause=self.cause))
            self._repeat = asyncio.get_running_loop().call_later(REPEAT_SECONDS, self._say)
        else:
            self._emit(self._notice("on"))

    def close(self) -> None:
        if self._repeat:
            self._repeat.cancel()


class Contact:
    def __init__(self, source: str, target: str, flows: int, emit: Emit) -> None:
        self._notice, self._flows, self._emit = partial(notice, source, target), flows, emit
        self.refusals = Refusals()
        self.kind: Kind | None = None  # of the latest answer
        self.round_trip: float | None = None  # the latest, in seconds
        self.silent, self.answering = asyncio.Event(), asyncio.Event()
        self._answered_at = 0.0
        self._counts_from = 0.0  # the loss of an earlier probe says nothing
        self._excuse: str | None = _NEVER_ANSWERED  # for silence, until the next answer
        self._interruption: str | None = None  # the same, but it may also be found to be over
        self._left_at: float | None = None
        self._is_limited = False  # and said to be, until its refusals keep up again
        self._unsendable: dict[object, str] = {}  # by flow
        self._held: list[Verdict] | None = None  # while a silence is looked into
        self._blocks: dict[int | None, _Block] = {}

    def close(self) -> None:
        self.settle(lost=False)
        for block in self._blocks.values():
            block.close()

    def unblock(self) -> None:
        for block in self._blocks.values():
            block.set(None)

    @property
    def has_left(self) -> bool:
        return self._left_at is not None

    @property
    def is_blocked(self) -> bool:
        return self._block(None).cause is not None

    def answered(self, kind: Kind) -> None:
        self.kind, self._answered_at = kind, time.monotonic()
        if self._left_at is not None and (
            kind is Kind.REFLECTION or self._answered_at - self._left_at > _RESTART_SECONDS
        ):
            self._left_at, self._counts_from = None, self._answered_at
        self._is_limited &= kind is Kind.REFUSAL and self.refusals.are_scarce
        self.is_alive()
        self.settle(lost=True)
        self.silent.clear()
        self.answering.set()

    def is_alive(self) -> None:
        if self._excuse or self._interruption:
            self._excuse = self._interruption = None
            self._counts_from = time.monotonic()
        if not self._cannot_send():
            self._block(None).set(_LIMITED if self._is_limited else None)

    def left(self) -> None:
        self._left_at, self._excuse = time.monotonic(), _LEFT
        self.settle(lost=False)
        self._block(None).set(_LEFT)

    def interrupt(self, cause: str | None) -> None:
        """Silence is this trouble and not loss, until an answer comes or the cause is None."""
        if cause != self._interruption:
            self._interruption, self._counts_from = cause, time.monotonic()
            self.settle(lost=False)
            self._block(None).set(cause or self._excuse)

    def sent(self, flow: object, trouble: str | None) -> None:
        """A flow has sent a plain probe, or could not."""
        if trouble:
            self._unsendable[flow] = trouble
            if self._cannot_send():
                self.settle(lost=False)
                self._block(None).set(self._interruption or trouble)
                self._fall_silent()  # its name may have moved
        elif self._unsendable.pop(flow, None):
            self._counts_from = time.monotonic()
            self._block(None).set(self._interruption or self._excuse)

    def sent_size(self, size: int, trouble: str | None) -> None:
        self._block(size).set(trouble)

    def lost(self, sent_at: float, plain: bool, by_refusal: bool, verdict: Verdict) -> None:
        if by_refusal:
            self.refusals.judge(sent_at, partial(self._weigh, sent_at, plain, verdict))
        else:
            self._weigh(sent_at, plain, verdict, True)

    def _weigh(self, sent_at: float, plain: bool, verdict: Verdict, past_limit: bool) -> None:
        wholly_silent = plain and self._answered_at < sent_at
        if self._interruption or self._cannot_send() or sent_at < self._counts_from:
            verdict(False)
        elif self._excuse or self.has_left:
            verdict(False)
            if wholly_silent:
                self._block(None).set(self._excuse or _LEFT)
                self._fall_silent()
        elif not past_limit:
            verdict(False)
            if self.refusals.are_scarce and not self.refusals.have_ceased:
                self._is_limited = True
                self._block(None).set(_LIMITED)
        else:
            self._is_limited = False
            self._block(None).set(None)
            if wholly_silent and not self.silent.is_set():
                self._held = []
                self._fall_silent()
            if self._held is None:
                verdict(True)
            else:
                self._held.append(verdict)

    def settle(self, lost: bool) -> None:
        """Decide the losses that were held back."""
        held, self._held = self._held or [], None
        for verdict in held:
            verdict(lost)

    def _fall_silent(self) -> None:
        self.answering.clear()
        self.silent.set()

    def _cannot_send(self) -> bool:
        return len(self._unsendable) == self._flows

    def _block(self, size: int | None) -> _Block:
        if size not in self._blocks:
            about: Record = {"ip_size": size} if size else {}
            self._blocks[size] = _Block(partial(self._notice, **about), self._emit)
        return self._blocks[size]
