"""Runs all the flows of one prober, and holds what they share."""

from collections.abc import Callable, Sequence

from pipeline.tasks import first_to_finish
from producers.probe.asking.channel import Channel
from producers.probe.flows.flow import Flow
from producers.probe.flows.pace import Pace
from producers.probe.output.left_out import LeftOut
from producers.probe.output.reporter import Emit, LinkNames, Reporter
from producers.probe.packets.rates import IcmpAllowances
from producers.probe.plan import Plan
from producers.probe.timing.routers import Routers
from producers.probe.tracing.reroutes import Reroutes


class Flows:
    def __init__(self, plan: Plan, peers: int) -> None:
        self._plan = plan
        self.allowances, self._names = IcmpAllowances(), LinkNames(plan.name)
        self._left_out = LeftOut()
        self._running: dict[Flow, None] = {}
        self.routers = Routers(plan, self.allowances, self._names, self._running)
        self.reroutes = Reroutes(self.allowances, self._running)
        self.count_peers(peers)

    def count_peers(self, peers: int) -> None:
        """Traces are spaced by how many flows share the routers' limits."""
        self.pace = Pace.of(self._plan.interval, peers * self._plan.flows)

    async def keep_house(self) -> None:
        try:
            await first_to_finish(
                self._left_out.keep_warning(), self.routers.run(), self.reroutes.run()
            )
        finally:
            self._left_out.warn()

    async def run(
        self,
        target: str,
        channels: Sequence[Channel],
        own_address: Callable[[], str],
        emit: Emit,
    ) -> None:
        """Probe one peer, with a flow on each channel, until cancelled."""
        flows = []
        for number, channel in enumerate(channels):
            reporter = Reporter(self._plan.name, target, number, self._names, emit, self._left_out)
            flows.append(Flow(self, channel, reporter, own_address, emit))
        self._running.update(dict.fromkeys(flows))
        try:
            await first_to_finish(*(flow.run() for flow in flows))
        finally:
            for flow in flows:
                del self._running[flow]
            self.note_change()

    def note_change(self) -> None:
        self.routers.note_change()
        self.reroutes.note_change()
