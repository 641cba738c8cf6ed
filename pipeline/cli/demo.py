"""`sak demo`: producers and the real consumer loop in one process, beside the truth."""

import asyncio
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from rich.console import Console
from rich.live import Live
from rich.text import Text

from pipeline.arrays import Json
from pipeline.cli.compiling import announce_compiling
from pipeline.cli.output import print_text
from pipeline.engine.engine import warm_up
from pipeline.records.measurements import encode_records
from pipeline.records.settings import Settings
from pipeline.records.topology import Topology
from pipeline.service.consumer import Consumer, Job
from pipeline.service.memory import MemoryTransport
from pipeline.service.status import NetworkStatus
from pipeline.views.table import figure, render
from producers.simulation.networks import city_network, paper_network
from producers.simulation.simulator import Scenario, Simulator

_ROUNDS, _PROBES_PER_ROUND = 40, 100
_PRODUCERS = 2


def main(_: Namespace) -> None:
    announce_compiling()
    warm_up()
    _say("1. Nine paths cross seven links. No link is probed alone, yet the paths determine all.")
    asyncio.run(_play("cities", *city_network(), Scenario(rate=10)))
    _say("\n2. The paper's network: six paths over thirteen links. They determine none.")
    asyncio.run(_play("paper", *paper_network(), Scenario(rate=10), with_guess=True))
    _say("The iterate has converged, but to the point nearest its starting guess, not the truth.")
    _say("\nNext, try your own log: sak replay FILE")


def _say(line: str) -> None:
    print_text(Text(line, "cyan"))


async def _play(
    name: str,
    topology: Topology,
    truth: dict[str, float],
    scenario: Scenario,
    with_guess: bool = False,
) -> None:
    extra: dict[str, Callable[[Json], str]] = {"truth": lambda link: figure(truth[link["link"]])}
    if with_guess:
        extra["iterate"] = lambda link: figure(link["mean"])
    terminal = sys.stdout.isatty()
    transport, stop, status = MemoryTransport(), asyncio.Event(), NetworkStatus()
    consumer = Consumer(Job(name, topology, Settings(), every=0.1), transport, status)
    with Live(console=Console(quiet=not terminal), transient=True) as live:
        status.on_commit = lambda snapshot, _: live.update(render(snapshot, extra=extra))
        consuming = asyncio.create_task(consumer.run(stop))
        producers = [
            Simulator(topology, truth, replace(scenario, seed=seed)) for seed in range(_PRODUCERS)
        ]
        pause = 0.1 if terminal else 0.0
        await asyncio.gather(*(_produce(simulator, transport, pause) for simulator in producers))
        while transport.lag() and not consuming.done():
            await asyncio.sleep(0.01)
        stop.set()
        await consuming
    assert status.snapshot is not None
    print_text(render(status.snapshot, extra=extra))


async def _produce(simulator: Simulator, transport: MemoryTransport, pause: float) -> None:
    for batch in simulator.batches(_ROUNDS * _PROBES_PER_ROUND):
        for record, _ in encode_records(batch, _PROBES_PER_ROUND):
            transport.produce(record)
            await asyncio.sleep(pause)
