"""Times the routers on the way to peers that run no prober, so that each hop gets a figure.

A router is timed once for all the flows that reach it the same way. The answers to traces count,
and further packets are sent only from allowance that the traces do not need.
"""

import asyncio
import itertools
import math
import random
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Protocol

from pipeline.records.routers import router_target
from producers.probe.output.left_out import LeftOut
from producers.probe.output.notices import notice
from producers.probe.output.reporter import Emit, LinkNames, Reporter
from producers.probe.packets.exchange import Answered, Outcome, Unanswered
from producers.probe.packets.ports import Kind
from producers.probe.packets.rates import IcmpAllowances, TokenBucket
from producers.probe.plan import Plan
from producers.probe.timing.reach import Reach
from producers.probe.timing.recent import Recent
from producers.probe.timing.vetting import Sample, Vetting
from producers.probe.tracing.trace import Route

Way = tuple[str | None, ...]  # the routers up to one that answers

_TICK_SECONDS = 0.25
_PER_SECOND = 8.0  # packets to all routers together, and as many more to those on a hurt way
_HURT_TURNS = 20.0  # after a lost probe
_ENDED_AFTER_TURNS = 10.0  # in which no sample stood
_FEW_PROBES = 4  # for each peer
_SLOWER, _FASTER, _SLOWEST = 2.0, 0.9, 16.0  # the pace for a router with a limit of its own
_FIRST_TTLS = 32, 64, 128, 255


class Carrier(Protocol):
    """What timing needs of a flow."""

    address: str
    recent: Recent
    emit: Emit
    own_address: Callable[[], str]

    @property
    def is_sure_of_route(self) -> bool: ...

    def has_heard(self, ttl: int) -> bool: ...

    def routers_to_time(self) -> Way: ...

    async def check_hop(self, ttl: int) -> None: ...

    async def call(self, router: str, kind: Kind) -> bool | None: ...


class _Router:
    def __init__(self, way: Way, target: str, vetting: Vetting, reach: Reach) -> None:
        self.way, self.address, self.target, self.vetting = way, str(way[-1]), target, vetting
        self.reach = reach
        self.flows: list[Carrier] = []
        self.has_parallel = False  # another address at its distance may be the same router
        self.is_asked = False
        self.asked_at = self.written_at = -math.inf
        self.slowness = 1.0
        self.reporter: Reporter | None = None  # while its samples are being written


class Routers:
    def __init__(
        self, plan: Plan, allowances: IcmpAllowances, names: LinkNames, flows: Collection[Carrier]
    ) -> None:
        self._plan, self._allowances, self._names, self._flows = plan, allowances, names, flows
        self._turn = max(plan.interval, 1.0)
        self._routers: dict[Way, _Router] = {}
        self._ways: dict[Carrier, Way] = {}
        self._hurry = TokenBucket(_PER_SECOND, _PER_SECOND)
        self._changed = asyncio.Event()

    def note_change(self) -> None:
        """A flow has come or gone, or has another route or another kind of peer."""
        self._changed.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as asking:
            while True:
                if not self._routers:
                    await self._changed.wait()
                await asyncio.sleep(_TICK_SECONDS * random.uniform(0.5, 1.5))
                if self._changed.is_set():
                    self._changed.clear()
                    self._follow_routes()
                now = time.monotonic()
                for router in self._routers.values():
                    if router.vetting.is_waiting:
                        self._report(router, now)
                for router in self._due(now):
                    asking.create_task(self._ask(router))

    def may_trace(self, flow: Carrier, ttl: int) -> bool:
        """A trace that can wait leaves some allowance, so that silence still means loss."""
        router = self._router_at(flow, ttl)
        return not router or self._allowances.has_enough(router.address)

    def listener(self, flow: Carrier, ttl: int) -> Callable[[Outcome], None] | None:
        """Call it as a packet leaves. It gives what takes the outcome, if that hop is timed."""
        if not (router := self._router_at(flow, ttl)):
            return None
        router.asked_at = sent_at = time.monotonic()
        # Settled now, or the answers alone would be counted.
        may_answer = self._allowances.may_answer(router.address, ttl if router.has_parallel else 0)
        may_answer &= flow.has_heard(ttl)

        def hear(outcome: Outcome) -> None:
            if not flow.is_sure_of_route:
                return
            if outcome is Unanswered.LOST and may_answer:
                self._add(router, Sample(sent_at, None))
            elif isinstance(outcome, Answered) and outcome.answer.sender == router.address:
                router.reach.heard()
                router.vetting.is_roundabout = _came_another_way(outcome.answer.ttl, ttl)
                if outcome.delay_ms is not None:
                    self._add(router, Sample(sent_at, outcome.delay_ms, may_answer))

        return hear

    def _router_at(self, flow: Carrier, ttl: int) -> _Router | None:
        way = self._ways.get(flow, ())[:ttl]
        is_current = len(way) == ttl and way == flow.routers_to_time()[:ttl]
        return self._routers.get(way) if is_current else None

    def _add(self, router: _Router, sample: Sample) -> None:
        router.vetting.add(sample)
        if sample.delay_ms is None and self._allowances.has_lacked_route(router.address):
            router.vetting.is_loath = True
        is_limited = sample.delay_ms is None and router.vetting.is_loath
        slowness = router.slowness * (_SLOWER if is_limited else _FASTER)
        router.slowness = min(max(slowness, 1.0), _SLOWEST)

    def _due(self, now: float) -> list[_Router]:
        lately = now - _HURT_TURNS * self._turn
        hurt = {f for f in self._ways if not f.recent.is_calm or f.recent.lost_at > lately}
        period = self._period()
        due: list[_Router] = []
        for router in sorted(self._routers.values(), key=lambda router: router.asked_at):
            if (rest := now - router.asked_at) < self._turn:
                break
            is_due = rest >= period * router.slowness
            if router.is_asked or (not is_due and hurt.isdisjoint(router.flows)):
                continue
            shared_at = len(router.way) if router.has_parallel else 0
            if shared_at and any(len(each.way) == shared_at and each.has_parallel for each in due):
                continue
            has_spare = self._allowances.has_spare(router.address, shared_at)
            if has_spare and (is_due or self._hurry.take()):
                due.append(router)
        random.shuffle(due)  # the first packet after a sleep takes a little longer
        return due

    async def _ask(self, router: _Router) -> None:
        ttl = len(router.way)
        if flows := [f for f in router.flows if f.is_sure_of_route and f.has_heard(ttl)]:
            flow, vetting, router.is_asked = random.choice(flows), router.vetting, True
            if router.reach.is_due and vetting.is_well(now := time.monotonic()):
                router.asked_at = now  # in place of a sample, as it takes the same allowance
                await router.reach.learn(flow.call)
            else:
                await flow.check_hop(ttl)
                if vetting.is_trusted and vetting.silences > 1:
                    await router.reach.check(flow.call)
            router.is_asked = False

    def _report(self, router: _Router, now: float) -> None:
        flow, vetting = router.flows[0], router.vetting
        if delays := vetting.take(now, router.reach.is_cut_off):
            if not router.reporter:
                pair = self._plan.name, router.target, 0
                router.reporter = Reporter(*pair, self._names, flow.emit, LeftOut())
            router.reporter.route(Route(router.way[:-1], True), flow.own_address(), router.address)
            for delay_ms in delays:
                router.reporter.sample(delay_ms, False, {})
            router.written_at = now
        if not vetting.is_trusted or self._has_fallen_behind(router, now):
            self._end(router)

    def _has_fallen_behind(self, router: _Router, now: float) -> bool:
        """It has not if its peers gave few samples too, as when this host could not send."""
        if now - router.written_at <= _ENDED_AFTER_TURNS * self._period():
            return False
        probes = sum(flow.recent.count(router.written_at, now)[1] for flow in router.flows)
        return probes > _FEW_PROBES * len(router.vetting.peers)

    def _period(self) -> float:
        return max(self._turn, len(self._routers) / _PER_SECOND)

    def _end(self, router: _Router) -> None:
        """`sak` then forgets the router's figures, and shows the links around it together."""
        if router.reporter:
            router.reporter, router.vetting.passed = None, 0
            router.flows[0].emit(notice(self._plan.name, router.target, "ended"))

    def _follow_routes(self) -> None:
        self._ways = {flow: way for flow in self._flows if (way := flow.routers_to_time())}
        through: defaultdict[Way, list[Carrier]] = defaultdict(list)
        after: defaultdict[Way, dict[Way, None]] = defaultdict(dict)
        leading_to: defaultdict[tuple[int, str], set[Way]] = defaultdict(set)
        for flow, routers in self._ways.items():
            ways = [routers[:ttl] for ttl, hop in enumerate(routers, start=1) if hop]
            for way in ways:
                through[way].append(flow)
                for later in filter(None, (*routers[len(way) :], flow.address)):
                    leading_to[len(way), later].add(way)
            for way, longer in itertools.pairwise(ways):
                after[way][longer] = None
        parallel = {way for ways in leading_to.values() if len(ways) > 1 for way in ways}

        for way in self._routers.keys() - through.keys():
            self._end(self._routers.pop(way))
        for way in through:
            if way not in self._routers:
                self._routers[way] = self._new_router(way)
        for way, router in self._routers.items():
            router.flows, router.has_parallel = through[way], way in parallel
            by_peer: defaultdict[str, list[Recent]] = defaultdict(list)
            for flow in router.flows:
                by_peer[flow.address].append(flow.recent)
            router.vetting.peers = list(by_peer.values())
            router.vetting.next_routers = [self._routers[each].vetting for each in after[way]]

    def _new_router(self, way: Way) -> _Router:
        taken = {router.target for router in self._routers.values()}
        targets = (router_target(str(way[-1]), number) for number in itertools.count(1))
        target = next(target for target in targets if target not in taken)
        reach = Reach(str(way[-1]), self._allowances)
        return _Router(way, target, Vetting(self._turn, self._plan.timeout), reach)


def _came_another_way(arrived_ttl: int | None, hops_out: int) -> bool:
    """Whether the answer's way back was longer or shorter than the way out."""
    return arrived_ttl is not None and arrived_ttl + hops_out - 1 not in _FIRST_TTLS
