"""One flow to one peer: probes it on time, and keeps its route up to date."""

import asyncio
import random
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from pipeline.tasks import first_to_finish
from producers.probe.channel import Channel
from producers.probe.exchange import Answered, Outcome, Unanswered
from producers.probe.hints import Hint, Hints
from producers.probe.hop_asker import HopAsker
from producers.probe.left_out import LeftOut
from producers.probe.plan import Plan
from producers.probe.rates import IcmpAllowances
from producers.probe.reporter import LinkNames, Record, Reporter
from producers.probe.trace import Route, Trace

_JITTER = 0.25  # of a period, either way, so that probes keep step with nothing
_LEAST_HOP_TIMEOUT, _MOST_HOP_TIMEOUT = 0.25, 2.0
_UNKNOWN_HOP_TIMEOUT = 0.5  # before any probe has been answered
_AFTER_URGENT_TRACE = 0.5
_ANNOUNCE_CHECK_SECONDS = 5.0


class Pace(NamedTuple):
    """In seconds."""

    probe_every: float
    trace_every: float
    between_traces: float  # at least, when only weak hints ask for them
    patience: float  # with rate limits, in one trace

    @property
    def tick(self) -> float:
        """Probes leave at multiples of this, which is in step with no round period."""
        return min(self.probe_every, 1.0) / 13.7

    @classmethod
    def of(cls, interval: float, all_flows: int) -> "Pace":
        """All flows share the first router, which may answer only one trace a second."""
        trace_every = max(5.0, 2.0 * all_flows)
        return cls(interval, trace_every, max(2.0, trace_every / 4), max(20.0, 4.0 * all_flows))


class Flows:
    """What all the flows of one prober share."""

    def __init__(self, plan: Plan, peers: int) -> None:
        self._plan = plan
        self.allowances, self._names = IcmpAllowances(), LinkNames(plan.name)
        self._left_out = LeftOut()
        self.count_peers(peers)

    def count_peers(self, peers: int) -> None:
        """Traces are spaced by how many flows share the routers' limits."""
        self._pace = Pace.of(self._plan.interval, peers * self._plan.flows)

    async def keep_house(self) -> None:
        try:
            await self._left_out.keep_warning()
        finally:
            self._left_out.warn()

    async def run(
        self,
        target: str,
        channels: Sequence[Channel],
        own_address: Callable[[], str],
        emit: Callable[[Record], None],
    ) -> None:
        """Probe one peer, with a flow on each channel, until cancelled."""
        flows = []
        for number, channel in enumerate(channels):
            reporter = Reporter(self._plan.name, target, number, self._names, emit, self._left_out)
            hops = HopAsker(channel, self.allowances)
            flows.append(Flow(channel, hops, reporter, lambda: self._pace, own_address))
        await first_to_finish(*(flow.run() for flow in flows))


class Flow:
    def __init__(
        self,
        channel: Channel,
        hops: HopAsker,
        reporter: Reporter,
        pace: Callable[[], Pace],
        own_address: Callable[[], str],
    ) -> None:
        self.address = channel.address
        self._channel, self._reporter, self._pace = channel, reporter, pace
        self._hops, self._own_address = hops, own_address
        self._hints = Hints()
        self._route: Route | None = None
        self._trace: Trace | None = None
        self._in_doubt = True  # samples then wait for the trace
        self._patient_until = 0.0
        self._waiting_since: float | None = None  # when samples began to wait for this trace
        self._weak_hint, self._strong_hint = asyncio.Event(), asyncio.Event()
        channel.on_new_method = self._on_new_method

    async def run(self) -> None:
        self._probe_after(random.uniform(0, min(self._pace().probe_every, 1.0)))
        try:
            await first_to_finish(self._follow_route(), self._repeat_route())
        finally:
            self._next_probe.cancel()
            self._channel.close()
            self._reporter.close()

    def _probe(self) -> None:
        self._probe_after(_jittered(self._pace().probe_every))
        self._channel.probe(partial(self._on_outcome, time.monotonic()))

    def _probe_after(self, seconds: float) -> None:
        # Waking costs more than sending, so probes that are due close together share a wake-up.
        loop, tick = asyncio.get_running_loop(), self._pace().tick
        self._next_probe = loop.call_at(round((loop.time() + seconds) / tick) * tick, self._probe)

    def _on_outcome(self, sent_at: float, outcome: Outcome, fields: Record) -> None:
        if outcome is Unanswered.LOST:
            delay_ms, hint = None, self._hints.lost(sent_at)
        elif isinstance(outcome, Answered) and outcome.delay_ms is not None:
            delay_ms = outcome.delay_ms
            hint = self._hints.answered(delay_ms, outcome.answer.ttl)
        else:
            return
        if hint is Hint.STRONG:
            self._doubt_route()
        elif hint is Hint.WEAK:
            self._weak_hint.set()
        self._reporter.sample(delay_ms, self._samples_must_wait(), fields)

    def _samples_must_wait(self) -> bool:
        return self._in_doubt or (self._trace is not None and self._trace.found_change)

    def _on_new_method(self, other_packets: bool) -> None:
        if other_packets:  # which a load balancer may send another way
            self._hints = Hints()
            self._doubt_route()

    def _doubt_route(self) -> None:
        self._in_doubt = True
        self._strong_hint.set()

    async def _follow_route(self) -> None:
        await asyncio.sleep(random.uniform(0, min(self._pace().probe_every, 1.0)))
        while True:
            self._weak_hint.clear()
            self._strong_hint.clear()
            if self._in_doubt:  # not interrupted, or a stream of hints would let no trace end
                await self._find_route()
                await asyncio.sleep(_AFTER_URGENT_TRACE)
            else:
                await first_to_finish(self._find_route(), self._strong_hint.wait())
            await first_to_finish(self._rest(), self._strong_hint.wait())

    async def _find_route(self) -> None:
        self._patient_until = time.monotonic() + self._pace().patience
        self._waiting_since = None
        unconfirmed = self._route.assumed if self._route else frozenset()
        self._trace = Trace(self, self._route, self._hops.presumed | unconfirmed)
        try:
            if found := await self._trace.run():
                self._adopt(found)
        finally:
            self._trace = None
        self._in_doubt = False
        self._announce()
        self._reporter.release()
        if self._hops.presumed:
            self._weak_hint.set()

    def _adopt(self, found: Route) -> None:
        assumed = frozenset(self._hops.presumed)
        if self._route and self._route.routers == found.routers:
            assumed &= self._route.assumed  # the others have answered this flow before
        self._route = found._replace(assumed=assumed)

    async def _rest(self) -> None:
        await asyncio.sleep(self._pace().between_traces)
        rest = _jittered(self._pace().trace_every) - self._pace().between_traces
        await first_to_finish(self._weak_hint.wait(), asyncio.sleep(rest))

    async def _repeat_route(self) -> None:
        while True:
            await asyncio.sleep(_ANNOUNCE_CHECK_SECONDS)
            self._announce()

    def _announce(self) -> None:
        if self._route is not None:
            self._reporter.route(self._route, self._own_address(), self.address)

    async def ask_hop(self, ttl: int, tries: int) -> str | None:
        delay_ms = self._hints.typical_delay_ms()
        timeout = _UNKNOWN_HOP_TIMEOUT
        if delay_ms is not None:
            timeout = min(_LEAST_HOP_TIMEOUT + 2 * delay_ms / 1000, _MOST_HOP_TIMEOUT)
        return await self._hops.ask(ttl, tries, timeout, self._patient_until, self._urgent_since)

    def _urgent_since(self) -> float | None:
        if self._waiting_since is None and self._samples_must_wait():
            self._waiting_since = time.monotonic()
        # In an outage, silence says nothing about who is there.
        return self._waiting_since if self.peer_is_answering() else None

    def peer_is_answering(self) -> bool:
        return self._hints.peer_is_answering()


def _jittered(seconds: float) -> float:
    return seconds * random.uniform(1 - _JITTER, 1 + _JITTER)
