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
from pipeline.backends.memory import MemoryBackend
from pipeline.cli.arguments import create
from pipeline.cli.compiling import announce_compiling
from pipeline.cli.output import print_text
from pipeline.cli.whole_file import write_whole
from pipeline.engine.engine import warm_up
from pipeline.history.history import History
from pipeline.records.encoding import encode_records
from pipeline.records.settings import Settings
from pipeline.runtime.consumer import Consumer, Job
from pipeline.runtime.status import NetworkStatus
from pipeline.topology.model import Topology
from pipeline.views import html
from pipeline.views.alerts import alert_line
from pipeline.views.board import Board
from pipeline.views.numbers import figure
from pipeline.views.table import Columns, render
from producers.simulation.faults import Fault
from producers.simulation.networks import city_network, paper_network
from producers.simulation.simulator import Scenario, Simulator

_PRODUCERS, _RATE, _PROBES, _PROBES_PER_RECORD = 2, 5, 6000, 100
_FAULT = Fault("par-fra", delay_ms=12, start=840)


def main(arguments: Namespace) -> None:
    if arguments.report:  # a bad name costs no waiting
        create(arguments.report, keep=True).close()
    announce_compiling()
    warm_up()
    healthy, (cities, truth) = Scenario(rate=_RATE), city_network()

    _say("1. Nine paths cross seven links. No link is probed alone, yet the paths determine all.")
    _play("cities", cities, truth, healthy, _beside(truth))

    _say("\n2. The paper's network: six paths over thirteen links. They determine none.")
    paper, paper_truth = paper_network()
    iterate: Columns = {"iterate": lambda link: figure(link["mean"])}
    _play("paper", paper, paper_truth, healthy, _beside(paper_truth) | iterate)
    _say("The iterate has converged, but to the point nearest its starting guess, not the truth.")

    _say(f"\n3. The first network again; after 14 minutes, {_FAULT.link} slows by 12 ms.")
    faulty = truth | {_FAULT.link: truth[_FAULT.link] + _FAULT.delay_ms}
    board = _play("cities", cities, truth, replace(healthy, faults=(_FAULT,)), _beside(faulty))
    for alert in board.view()["alerts"]:
        seconds = alert["ts"] - healthy.start - _FAULT.start
        _say(f"Caught {seconds:.0f} s after it began: {alert_line(alert | {'ts': None})}")
    if arguments.report:
        write_whole(arguments.report, html.report(board, "demo"))
    _say("\nNext, try your own log: sak replay FILE --report report.html")


def _say(line: str) -> None:
    print_text(Text(line, "cyan"))


def _beside(truth: dict[str, float]) -> Columns:
    return {"truth": lambda link: figure(truth[link["link"]])}


def _play(
    name: str, topology: Topology, truth: dict[str, float], scenario: Scenario, extra: Columns
) -> Board:
    history = History()
    board, terminal = Board(history), sys.stdout.isatty()
    producers = [Simulator(topology, truth, replace(scenario, seed=n)) for n in range(_PRODUCERS)]
    with Live(console=Console(quiet=not terminal), transient=True) as live:

        def show(snapshot: Json, alerts: list[Json]) -> None:
            snapshot = snapshot | {"ts": snapshot["last_seen"]}  # the probes' time, which runs fast
            board.add_alerts(alerts)
            board.add(snapshot)
            live.update(render(snapshot, extra=extra))

        job = Job(name, topology, Settings(), every=0.02, history=history)
        asyncio.run(_pipeline(job, producers, show, pause=0.07 if terminal else 0.02))
    assert board.snapshot is not None
    print_text(render(board.snapshot, extra=extra))
    return board


async def _pipeline(
    job: Job, producers: list[Simulator], show: Callable[[Json, list[Json]], None], pause: float
) -> None:
    backend, stop = MemoryBackend(), asyncio.Event()

    async def produce(simulator: Simulator) -> None:
        for batch in simulator.batches(_PROBES):
            for record, _ in encode_records(batch, _PROBES_PER_RECORD):
                backend.produce(record)
                await asyncio.sleep(pause)

    async def produce_all() -> None:
        await asyncio.gather(*map(produce, producers))
        while backend.lag():
            await asyncio.sleep(pause)
        stop.set()

    await asyncio.gather(
        Consumer(job, backend, NetworkStatus(on_commit=show)).run(stop), produce_all()
    )
