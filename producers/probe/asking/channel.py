"""Chooses how to ask a peer: its prober if it runs one, else ping, else its closed port."""

import asyncio
import socket
import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple

from producers.probe.asking.contact import Contact
from producers.probe.asking.distances import Distances
from producers.probe.direction.loss_way import ReplyCount, Way
from producers.probe.direction.series import Series
from producers.probe.output.reporter import Record
from producers.probe.packets.exchange import Answered, Exchange, Outcome, Unanswered
from producers.probe.packets.ports import Arrival, EchoPort, Goodbye, Kind, Probed, StampPort
from producers.probe.packets.rates import IcmpAllowances, TokenBucket
from producers.probe.packets.reflector import REFLECTIONS_PER_SECOND
from producers.probe.packets.sockets import CannotSend
from producers.probe.plan import Plan

_FIRST_RETRY_SECONDS, _RETRY_SECONDS = 1.0, 3.0  # how often a better way is tried
_OVERDUE_SECONDS, _OVERDUE_ROUND_TRIPS = 0.1, 1.5
_CLOSED_PORT = 33434  # traceroute's
_KEPT_FOR_TRACES = 3  # of a peer's allowance of ICMP errors
_PROBES_PER_SECOND = 0.8 * REFLECTIONS_PER_SECOND
_PINGS_DO_NOT_SPREAD = (
    "--flows cannot spread pings over IPv4: they have no ports for routers to hash"
)

OnSample = Callable[[Outcome, Record], None]


class Ports(NamedTuple):
    stamp: StampPort
    echo: EchoPort | None


class Channel:
    """One flow's packets to one peer. `method` is the kind of answer that its probes get."""

    def __init__(
        self,
        address: str,
        far_port: int | None,
        ports: Ports,
        plan: Plan,
        contact: Contact,
        allowances: IcmpAllowances,
    ) -> None:
        """`far_port` is that of a reflector that has its own."""
        self.address, self.has_own_port = address, far_port is not None
        self.method: Kind | None = None
        self.is_stuck = False  # this host could send to the peer, but could not when it last asked
        self.on_new_method: Callable[[bool], None] = lambda other_packets: None
        self.warn: Callable[[str], None] = lambda warning: None
        self._pings_spread = ports.stamp.binding.family == socket.AF_INET6 or plan.flows == 1
        self._timeout, self._contact, self._allowances = plan.timeout, contact, allowances
        port = far_port or ports.stamp.binding.port
        self._stamp = Exchange(ports.stamp, address, port, self._heard, self._on_arrival)
        self._echo = None
        if ports.echo and not far_port:
            self._echo = Exchange(ports.echo, address, 0, self._heard_echo)
        self._next_retry = time.monotonic() + _FIRST_RETRY_SECONDS
        self._next_greeting = 0.0
        self._distances = Distances()

        # Classes may overtake each other, so each is a session. A router may know only one.
        counts = defaultdict[int, ReplyCount](ReplyCount)
        self._series = []
        for number, (size, dscp) in enumerate([(None, None), *plan.variants], start=1):
            session = 1 if far_port else number
            self._series.append(Series(size, dscp, session, counts[session]))
        self._counts, self._plain = list(counts.values()), self._series[0]
        self._variants, self._rota = deque(self._series[1:]), deque(self._series)
        spare = max(_PROBES_PER_SECOND - 1 / plan.interval, 1)
        self._room_for_variants = TokenBucket(spare, burst=2 * len(self._variants))

    def close(self) -> None:
        self._stamp.close()
        if self._echo:
            self._echo.close()

    def probe(self, on_outcome: OnSample) -> None:
        """Send a probe of each size and class, unless the peer's rate limit might swallow it.

        Each outcome comes with any further fields for its sample.
        """
        if self.method is not Kind.REFLECTION and time.monotonic() >= self._next_retry:
            self._try_other_way()
        if self._is_refused():
            if self._may_be_refused():
                self._probe(self._rota[0], on_outcome)
                self._rota.rotate(-1)
            return
        self._contact.refusals.turns.leave(self)
        if self._probe(self._plain, on_outcome) and self._contact.kind:
            for _ in range(len(self._variants)):
                if self._room_for_variants.take():
                    self._probe(self._variants[0], on_outcome)
                    self._variants.rotate(-1)

    async def ask(self, ttl: int | None, timeout: float) -> Outcome:
        """Send one packet of this flow that goes no further than this many hops."""
        if ttl is None:
            return await self._ask(None, timeout)
        refusals = self._contact.refusals
        if self._is_refused() and refusals.are_scarce and not self._distances.may_reach_peer(ttl):
            await asyncio.sleep(timeout)
            outcome: Outcome = Unanswered.VOID
        else:
            outcome = await self._ask(ttl, timeout)
        if not isinstance(outcome, Answered):
            may_withhold = self._is_refused() and not refusals.have_ceased
            return (may_withhold and self._distances.peers_answer(ttl)) or outcome
        if self._distances.note(ttl, outcome.answer):
            for series in self._series:
                series.rerouted()
        return outcome

    async def _ask(self, ttl: int | None, timeout: float) -> Outcome:
        outcomes: asyncio.Queue[Outcome] = asyncio.Queue()
        try:
            sequence = self._in_use().send(timeout, outcomes.put_nowait, ttl)
        except CannotSend:
            self.is_stuck = self.method is not None
            await asyncio.sleep(timeout)  # or whoever asks again would spin
            return Unanswered.VOID
        self.is_stuck = False
        self._contact.sent(self, None)
        if ttl not in self._distances.routers:
            self._count(self._plain, sequence)
        return await outcomes.get()

    async def call(self, router: str, kind: Kind, timeout: float) -> bool | None:
        """Whether a router gives this kind of answer to a packet for itself, if one can be sent."""
        way, port = (self._echo, 0) if kind is Kind.ECHO else (self._stamp, _CLOSED_PORT)
        if way:
            with suppress(OSError, CannotSend), way.scout((router, port)) as scout:
                if (outcome := await scout.ask(timeout)) is not Unanswered.VOID:
                    return isinstance(outcome, Answered)
        return None

    def nudge(self) -> None:
        """Send a plain packet that gives no sample."""
        self._try(self._stamp)

    def scout(self) -> AbstractContextManager[Exchange]:
        return self._in_use().scout()

    def move(self) -> None:
        self._in_use().move()
        self.on_new_method(True)

    def _probe(self, series: Series, on_outcome: OnSample) -> bool:
        """Returns whether this host could send it."""
        sequence, trouble, overdue = None, None, None

        def tell(outcome: Outcome, way: Way | None = None) -> None:
            on_outcome(outcome, series.fields | ({"hurt_way": way} if way else {}))

        def on_verdict(lost: bool) -> None:
            if lost and sequence is not None:
                tell(Unanswered.LOST, series.lossy_way(sequence, sent_at))
            else:
                tell(Unanswered.VOID)

        def on_end(outcome: Outcome) -> None:
            if overdue:
                overdue.cancel()
            if outcome is Unanswered.LOST:
                self._contact.lost(sent_at, series is self._plain, self._is_refused(), on_verdict)
            elif not isinstance(outcome, Answered):
                tell(outcome)
            elif outcome.answer.kind is Kind.TOO_BIG:
                router, mtu = outcome.answer.sender, outcome.answer.mtu
                self.warn(f"{router} passes at most {mtu} bytes; larger probes are lost")
                tell(Unanswered.VOID if self._contact.is_blocked else Unanswered.LOST, "out")
            else:
                if outcome.delay_ms is not None and series is self._plain:
                    self._contact.round_trip = outcome.delay_ms / 1000
                if outcome.answer.kind is Kind.REFUSAL:
                    self._distances.note_refusal(outcome.answer)
                tell(outcome, series.slow_way(outcome, sent_at))

        sent_at = time.monotonic()
        try:
            sequence = self._in_use().send(self._timeout, on_end, shape=series.shape)
        except CannotSend as error:
            trouble = str(error)
        self._count(series, sequence)
        if sequence is not None and self._is_refused():
            overdue = self._await_refusal(sent_at)
        if series is self._plain:
            self._contact.sent(self, trouble)
        elif series.shape.size:
            self._contact.sent_size(series.shape.size, trouble)
        return trouble is None

    def _await_refusal(self, sent_at: float) -> asyncio.TimerHandle:
        round_trip = self._contact.round_trip or 0.0

        def miss() -> None:
            self._allowances.spend(self.address)  # it may have been lost on its way back
            self._contact.refusals.missed(sent_at, round_trip)

        wait = _OVERDUE_SECONDS + _OVERDUE_ROUND_TRIPS * round_trip
        return asyncio.get_running_loop().call_later(min(wait, self._timeout / 2), miss)

    def _count(self, series: Series, sequence: int | None) -> None:
        if sequence is not None and self._in_use() is self._stamp:
            series.count.sent(sequence)

    def _on_arrival(self, arrival: Arrival) -> None:
        if isinstance(arrival, Probed):
            for series in self._series:
                series.probed(arrival)
            if self.method is not Kind.REFLECTION and time.monotonic() >= self._next_greeting:
                self._next_greeting = time.monotonic() + _RETRY_SECONDS
                self._try(self._stamp)  # it runs a prober now
        elif isinstance(arrival, Goodbye):
            if self.method is Kind.REFLECTION:
                self._switch_to(None)
            self._contact.left()
        elif reply := arrival.reply:
            answered = [each for each in self._counts if each.replied(reply.sequence, reply.number)]
            for series in self._series:
                if series.count in answered:
                    series.replied()
        elif arrival.sequence is not None:
            for count in self._counts:
                count.turned_back(arrival.sequence)

    def _in_use(self) -> Exchange:
        return self._echo if self._echo and self.method is Kind.ECHO else self._stamp

    def _is_refused(self) -> bool:
        return (self.method or self._contact.kind) is Kind.REFUSAL

    def _may_be_refused(self) -> bool:
        has_spare = self._allowances.left(self.address) >= _KEPT_FOR_TRACES
        return has_spare and self._contact.refusals.turns.take(self)

    def _try_other_way(self) -> None:
        self._next_retry = time.monotonic() + _RETRY_SECONDS
        if other := self._stamp if self.method is Kind.ECHO else self._echo:
            self._try(other)

    def _try(self, way: Exchange) -> None:
        with suppress(CannotSend):
            way.send(self._timeout, lambda _: None)

    def _heard(self, kind: Kind) -> None:
        if kind is Kind.REFUSAL:
            self._contact.refusals.refused()
        # Only a refusal shows that a prober has gone. Silence is loss, even if pings get through:
        # they may take another member of a load-balanced pair.
        if kind is Kind.REFLECTION or (kind is Kind.REFUSAL and self.method is not Kind.ECHO):
            self._switch_to(kind)
            self._contact.answered(kind)

    def _heard_echo(self, kind: Kind) -> None:
        if kind is Kind.ECHO and self.method is not Kind.REFLECTION:
            if not self._pings_spread:
                self.warn(_PINGS_DO_NOT_SPREAD)
            self._switch_to(kind)
            self._contact.answered(kind)

    def _switch_to(self, method: Kind | None) -> None:
        if method is not self.method:
            before, self.method = self._in_use(), method
            before.void()  # these may have met a closed port, a rate limit or a firewall
            self._contact.settle(lost=False)
            self.on_new_method(self._in_use() is not before)
