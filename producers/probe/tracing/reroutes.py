"""Catches up when many flows change their routes together, as when a router is drained.

Between equal ways, neither a flow's delay nor its TTL shows a change. So where the flows part,
spare allowance goes on checking them in turn. One that has moved puts all that pass there in doubt.
"""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Collection
from itertools import zip_longest
from typing import Protocol

from producers.probe.packets.rates import IcmpAllowances
from producers.probe.tracing.trace import Route

_CHECK_SECONDS = 0.5
_UNMOVED_ENOUGH = 8  # flows in a row, to take it that the rest have not moved either


class Routed(Protocol):
    """What is needed of a flow."""

    address: str
    route: Route | None

    @property
    def is_sure_of_route(self) -> bool: ...

    @property
    def is_steady(self) -> bool: ...

    def suspect_route(self) -> None: ...

    def clear_route(self) -> None: ...

    async def check_hop(self, ttl: int) -> None: ...


class Reroutes:
    def __init__(self, allowances: IcmpAllowances, flows: Collection[Routed]) -> None:
        self._allowances, self._flows = allowances, flows
        self._suspected: dict[Routed, int] = {}  # with the hops before the change
        self._unmoved = 0
        self._changed = asyncio.Event()

    def note_change(self) -> None:
        self._changed.set()

    def traced(self, flow: Routed, old: Route | None) -> None:
        """A trace has ended. `old` is the flow's route before it."""
        fork = flow.route.parting_from(old) if old and flow.route else None
        if (expected := self._suspected.pop(flow, math.inf)) < math.inf:
            self._unmoved = self._unmoved + 1 if fork is None else 0
            if self._unmoved >= _UNMOVED_ENOUGH:
                while self._suspected:
                    self._suspected.popitem()[0].clear_route()
        if old and fork is not None and fork < expected and flow.is_steady:
            self._suspect_others(flow, old, fork)

    def _suspect_others(self, moved: Routed, old: Route, fork: int) -> None:
        """A router that loses or gains a way on deals out all its flows again."""
        self._unmoved = 0
        self._suspected = {f: at for f, at in self._suspected.items() if f in self._flows}
        for flow in self._flows:
            routers = flow.route.routers if flow.route else ()
            passes_there = len(routers) > fork and routers[:fork] == old.routers[:fork]
            if passes_there and flow is not moved and flow.is_steady:
                self._suspected[flow] = min(fork, self._suspected.get(flow, fork))
                flow.suspect_route()

    async def run(self) -> None:
        turns: dict[int, deque[Routed]] = {}
        while True:
            if not turns:
                await self._changed.wait()
            await asyncio.sleep(_CHECK_SECONDS)
            if self._changed.is_set():
                self._changed.clear()
                turns = self._balanced()
            if ttl := self._with_spare(turns):
                turns[ttl].rotate()
                await turns[ttl][0].check_hop(ttl)

    def _with_spare(self, turns: dict[int, deque[Routed]]) -> int | None:
        for ttl, flows in turns.items():
            flow = flows[-1]
            routers = flow.route.routers[ttl - 1 : ttl] if flow.route else ()
            if not (routers and routers[0] and flow.is_sure_of_route and flow.is_steady):
                flows.rotate()
            elif self._allowances.has_spare(routers[0], ttl):
                return ttl
        return None

    def _balanced(self) -> dict[int, deque[Routed]]:
        """By TTL, the flows that meet one of several routers there on the way to one place."""
        ways = {flow: flow.route.routers for flow in self._flows if flow.route}
        leading_to: defaultdict[tuple[int, str], defaultdict[str, list[Routed]]]
        leading_to = defaultdict(lambda: defaultdict(list))
        for flow, routers in ways.items():
            for ttl, router in enumerate(routers, start=1):
                for later in filter(None, (*routers[ttl:], flow.address)) if router else ():
                    leading_to[ttl, later][str(router)].append(flow)
        turns: defaultdict[int, dict[Routed, None]] = defaultdict(dict)
        for (ttl, _), by_router in leading_to.items():
            if len(by_router) > 1:  # each router in turn, so that a drained one is soon asked
                mixed = (flow for row in zip_longest(*by_router.values()) for flow in row if flow)
                turns[ttl] |= dict.fromkeys(mixed)
        return {ttl: deque(flows) for ttl, flows in sorted(turns.items())}
