"""One flow to one peer: probes it on time, and keeps its route up to date."""

import asyncio
import math
import random
import time
from collections.abc import Callable
from functools import partial
from typing import Protocol

from pipeline.tasks import first_to_finish
from producers.probe.asking.channel import Channel
from producers.probe.flows.hop_asker import HopAsker
from producers.probe.flows.pace import Pace, jittered
from producers.probe.output.reporter import Emit, Record, Reporter
from producers.probe.packets.exchange import Answered, Outcome, Unanswered
from producers.probe.packets.ports import Kind
from producers.probe.packets.rates import IcmpAllowances
from producers.probe.timing.recent import Recent
from producers.probe.timing.routers import Routers, Way
from producers.probe.tracing.hints import Hint, Hints
from producers.probe.tracing.reroutes import Reroutes
from producers.probe.tracing.trace import Route, Trace

_LEAST_HOP_TIMEOUT, _MOST_HOP_TIMEOUT = 0.25, 2.0
_UNKNOWN_HOP_TIMEOUT = 0.5  # before any probe has been answered
_AFTER_URGENT_TRACE = 0.5
_ROUTERS_AGREE_SECONDS = 1.0  # after the first sign of a change, as they take it up one by one
_ANNOUNCE_CHECK_SECONDS = 5.0
_WAIT_FOR_ALLOWANCE = 0.5, 3.0  # seconds, at random, so that flows take turns
_UNSTEADY_SECONDS = 600.0


class Shared(Protocol):
    """What all the flows of one prober share."""

    pace: Pace
    allowances: IcmpAllowances
    routers: Routers
    reroutes: Reroutes

    def note_change(self) -> None: ...


class Flow:
    def __init__(
        self,
        shared: Shared,
        channel: Channel,
        reporter: Reporter,
        own_address: Callable[[], str],
        emit: Emit,
    ) -> None:
        self.address, self.own_address, self.emit = channel.address, own_address, emit
        self._shared, self._channel, self._reporter = shared, channel, reporter
        self._hops = HopAsker(channel, shared.allowances, partial(shared.routers.listener, self))
        self._hints, self.recent = Hints(), Recent()
        self.route: Route | None = None
        self._trace: Trace | None = None
        self._in_doubt = True  # samples then wait for the trace
        self._suspected = False  # and so they do when another flow on this way has moved
        self._has_prober = False
        self._unsteady_until = -math.inf
        self._patient_until = 0.0
        self._waiting_since: float | None = None  # when samples began to wait for this trace
        self._weak_hint, self._strong_hint = asyncio.Event(), asyncio.Event()
        channel.on_new_method = self._on_new_method

    async def run(self) -> None:
        self._probe_after(random.uniform(0, min(self._shared.pace.probe_every, 1.0)))
        try:
            await first_to_finish(self._follow_route(), self._repeat_route())
        finally:
            self._hops.is_closed = True
            self._next_probe.cancel()
            self._channel.close()
            self._reporter.close()

    @property
    def is_sure_of_route(self) -> bool:
        has_changed = self._trace is not None and self._trace.found_change
        return not (self._in_doubt or self._suspected or has_changed or self._hops.is_closed)

    @property
    def is_steady(self) -> bool:
        """Whether all its packets go one way."""
        return time.monotonic() > self._unsteady_until

    def suspect_route(self) -> None:
        self._suspected = True
        self._strong_hint.set()

    def clear_route(self) -> None:
        self._suspected = False

    def has_heard(self, ttl: int) -> bool:
        """Whether the router there has answered this flow, and was not taken from others."""
        return self.route is not None and ttl not in self.route.assumed

    def routers_to_time(self) -> Way:
        """There are none if the peer's prober announces the way back, and so splits the links."""
        route = self.route
        if self._has_prober or not (route and route.complete and self.is_steady):
            return ()
        routers = route.routers
        # A router that answers for two TTLs, or is in a loop, is not as far away as it seems.
        repeats = (place for place, hop in enumerate(routers) if hop and hop in routers[:place])
        return routers[: next(repeats, None)]

    async def check_hop(self, ttl: int) -> None:
        """Ask one hop once, and doubt the route if another answers there."""
        route = self.route
        if not (route and self.is_sure_of_route):
            return
        sender = await self._hops.ask_once(ttl, self._hop_timeout())
        if sender and route is self.route and (sender,) != route.routers[ttl - 1 : ttl]:
            self._doubt_route()

    async def call(self, router: str, kind: Kind) -> bool | None:
        return await self._channel.call(router, kind, self._hop_timeout())

    def _probe(self) -> None:
        self._probe_after(jittered(self._shared.pace.probe_every))
        self._channel.probe(partial(self._on_outcome, time.monotonic()))

    def _probe_after(self, seconds: float) -> None:
        # Waking costs more than sending, so probes that are due close together share a wake-up.
        loop, tick = asyncio.get_running_loop(), self._shared.pace.tick
        self._next_probe = loop.call_at(round((loop.time() + seconds) / tick) * tick, self._probe)

    def _on_outcome(self, sent_at: float, outcome: Outcome, fields: Record) -> None:
        if outcome is Unanswered.LOST:
            delay_ms, ttl = None, None
        elif isinstance(outcome, Answered) and outcome.delay_ms is not None:
            delay_ms, ttl = outcome.delay_ms, outcome.answer.ttl
        else:
            return
        if "ip_size" not in fields and "ip_dscp" not in fields:  # traces are plain packets too
            self._take_hint(sent_at, delay_ms, ttl)
        self._reporter.sample(delay_ms, not self.is_sure_of_route, fields)

    def _take_hint(self, sent_at: float, delay_ms: float | None, ttl: int | None) -> None:
        hints = self._hints
        hint = hints.lost(sent_at) if delay_ms is None else hints.answered(delay_ms, ttl)
        if hint is Hint.STRONG:
            self._doubt_route()
        elif hint is Hint.WEAK:
            self._weak_hint.set()
        if not self._has_prober:
            self.recent.add(sent_at, delay_ms)

    def _on_new_method(self, other_packets: bool) -> None:
        # For good, so that a prober's restart changes nothing.
        self._has_prober |= (
            self._channel.method is Kind.REFLECTION and not self._channel.has_own_port
        )
        self._shared.note_change()
        if other_packets:  # which a load balancer may send another way
            self._hints = Hints()
            self._doubt_route()

    def _doubt_route(self) -> None:
        self._in_doubt = True
        self._strong_hint.set()

    async def _follow_route(self) -> None:
        await asyncio.sleep(random.uniform(0, min(self._shared.pace.probe_every, 1.0)))
        while True:
            self._weak_hint.clear()
            self._strong_hint.clear()
            if self._suspected:
                await asyncio.sleep(_ROUTERS_AGREE_SECONDS)
            if self._in_doubt or self._suspected:
                # Not interrupted, or a stream of hints would let no trace end.
                await self._find_route()
                await asyncio.sleep(_AFTER_URGENT_TRACE)
            else:
                await first_to_finish(self._find_route(), self._strong_hint.wait())
            await first_to_finish(self._rest(), self._strong_hint.wait())

    async def _find_route(self) -> None:
        self._patient_until = time.monotonic() + self._shared.pace.patience
        self._waiting_since, old, was_suspected = None, self.route, self._suspected
        found = await self._run_trace(old)
        if not found and old and was_suspected and not self.peer_is_answering():
            # An outage would leave the old route standing, which the flow may have left.
            found = await self._run_trace(None)
            if found and found.parting_from(old) is None:
                found = None
        if found:
            self._adopt(found)
        self._in_doubt = False
        if was_suspected or not self._suspected:  # else the change may have come behind the trace
            self._suspected = False
            self._shared.reroutes.traced(self, old)
        self._announce()
        if self.is_sure_of_route:
            self._reporter.release()
        if self._hops.presumed:
            self._weak_hint.set()

    async def _run_trace(self, known: Route | None) -> Route | None:
        unconfirmed = known.assumed if known else frozenset()
        self._trace = trace = Trace(self, known, self._hops.presumed | unconfirmed, self._suspected)
        try:
            return await trace.run()
        finally:
            self._trace = None
            if trace.is_unsteady:
                self._unsteady_until = time.monotonic() + _UNSTEADY_SECONDS
                self._shared.note_change()

    def _adopt(self, found: Route) -> None:
        old, assumed = self.route, frozenset(self._hops.presumed)
        if old and old.routers == found.routers:
            assumed &= old.assumed  # the others have answered this flow before
        elif old:
            self.recent = Recent()
        if (found := found._replace(assumed=assumed)) != old:
            self.route = found
            self._shared.note_change()

    async def _rest(self) -> None:
        pace = self._shared.pace
        await asyncio.sleep(pace.between_traces)
        rest = jittered(pace.trace_every) - pace.between_traces
        await first_to_finish(self._weak_hint.wait(), asyncio.sleep(rest))

    async def _repeat_route(self) -> None:
        while True:
            await asyncio.sleep(_ANNOUNCE_CHECK_SECONDS)
            self._announce()

    def _announce(self) -> None:
        if self.route is not None:
            self._reporter.route(self.route, self.own_address(), self.address)

    async def ask_hop(self, ttl: int, tries: int) -> str | None:
        while self._must_leave_allowance(ttl):
            await asyncio.sleep(random.uniform(*_WAIT_FOR_ALLOWANCE))
        timeout = self._hop_timeout()
        return await self._hops.ask(ttl, tries, timeout, self._patient_until, self._urgent_since)

    def _must_leave_allowance(self, ttl: int) -> bool:
        can_wait = self.is_sure_of_route and time.monotonic() < self._patient_until
        return can_wait and not self._shared.routers.may_trace(self, ttl)

    def _hop_timeout(self) -> float:
        if (delay_ms := self._hints.longest_delay_ms()) is None:
            return _UNKNOWN_HOP_TIMEOUT
        return min(_LEAST_HOP_TIMEOUT + 2 * delay_ms / 1000, _MOST_HOP_TIMEOUT)

    def _urgent_since(self) -> float | None:
        if self._waiting_since is None and not self.is_sure_of_route:
            self._waiting_since = time.monotonic()
        # In an outage, silence says nothing about who is there.
        return self._waiting_since if self.peer_is_answering() else None

    def peer_is_answering(self) -> bool:
        return self._hints.peer_is_answering()
