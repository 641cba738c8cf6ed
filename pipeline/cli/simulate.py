"""`sak simulate`: synthetic probes to standard output, a file, `sak serve` or Kafka."""

import asyncio
import logging
import math
import sys
import time
from argparse import Namespace
from collections.abc import AsyncIterator, Iterator
from contextlib import nullcontext
from dataclasses import replace

import orjson

from pipeline.cli.arguments import create, given
from pipeline.errors import InputError, SakError
from pipeline.records.batch import Batch
from pipeline.records.names import Route, quoted
from pipeline.records.times import epoch_seconds
from pipeline.tasks import in_background, stop_on_signals, until_set
from pipeline.topology.model import Topology
from producers.pacing import paced
from producers.simulation.faults import Fault
from producers.simulation.fleet import LEAST_HOSTS, MOST_HOSTS, Fleet, Happenings
from producers.simulation.networks import invented_delays, paper_network
from producers.simulation.simulator import Scenario, Simulator
from producers.simulation.writing import CSV_HEADER, csv_rows, json_lines

log = logging.getLogger(__name__)

_OF_A_TOPOLOGY = ("topology", "truth", "save_topology", "routes", "weight")


def main(arguments: Namespace) -> None:
    is_sent = bool(arguments.to or arguments.bootstrap or arguments.topic) and not arguments.output
    live = arguments.count is None or (is_sent and arguments.rate is not None)
    real_pace = arguments.pace == "real" if arguments.pace else live
    scenario = _scenario(arguments, real_pace)
    drawn = _of_fleet(arguments, scenario) if arguments.fleet else _of_paths(arguments, scenario)
    batches = paced(in_background(drawn), 1.0) if real_pace else in_background(drawn)
    if not is_sent:
        asyncio.run(_write(arguments, batches))
        return
    from pipeline.cli.sending import deliver

    delivered, interrupted = asyncio.run(deliver(arguments, batches))
    if interrupted and arguments.count:
        raise SakError(f"stopped before the end; {delivered:,} probes were delivered")
    log.info("%s probes acknowledged", f"{delivered:,}")


def _of_paths(arguments: Namespace, scenario: Scenario) -> Iterator[Batch]:
    if arguments.drain or arguments.churn:
        raise InputError("--drain and --churn need --fleet")
    topology, truth = paper_network()
    if arguments.topology:
        topology = Topology.load(arguments.topology)
        truth = invented_delays(topology, scenario.queue)
    drawn = Simulator(topology, truth, scenario).batches(arguments.count)
    if arguments.routes:
        routes = _routes(topology)
        drawn = (replace(batch, routes=routes) for batch in drawn)
    for path, content in ((arguments.truth, truth), (arguments.save_topology, topology.to_dict())):
        if path:
            with create(path, arguments.topology) as file:
                file.write(orjson.dumps(content, option=orjson.OPT_APPEND_NEWLINE))
    return drawn


def _of_fleet(arguments: Namespace, scenario: Scenario) -> Iterator[Batch]:
    if not LEAST_HOSTS <= arguments.fleet <= MOST_HOSTS:
        raise InputError(f"--fleet must be from {LEAST_HOSTS} to {MOST_HOSTS:,}")
    of_paths = given(arguments, Scenario).keys() - {"seed", "start"}
    of_paths |= {flag for flag in _OF_A_TOPOLOGY if getattr(arguments, flag)}
    if of_paths:
        raise InputError(f"--{min(of_paths).replace('_', '-')} does not go with --fleet")
    if _is_csv(arguments):
        raise InputError("a fleet announces its routes, which CSV cannot hold")
    happenings = Happenings(
        scenario.faults, arguments.drain or math.inf, arguments.churn or math.inf
    )
    return Fleet(arguments.fleet, happenings, scenario.start, scenario.seed).batches(
        arguments.count
    )


def _is_csv(arguments: Namespace) -> bool:
    return arguments.format == "csv" if arguments.format else str(arguments.output).endswith(".csv")


def _scenario(arguments: Namespace, real_pace: bool) -> Scenario:
    flags = given(arguments, Scenario)
    if arguments.start or real_pace:
        flags["start"] = epoch_seconds(arguments.start or time.time())
    weights = {path: _weight(text) for path, text in arguments.weight}
    return Scenario(**flags, weights=weights, faults=tuple(map(Fault.parse, arguments.fault)))


def _weight(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--weight must be a number above zero, not {quoted(text)}")


def _routes(topology: Topology) -> list[Route]:
    rows = topology.paths.values()
    if any(weight < 1 or weight % 1 for row in rows for weight in row.values()):
        raise InputError("--routes cannot express the topology's fractional weights")
    return [tuple(link for link, times in row.items() for _ in range(int(times))) for row in rows]


async def _write(arguments: Namespace, batches: AsyncIterator[Batch]) -> None:
    path = None if arguments.output == "-" else arguments.output
    if str(path).endswith((".gz", ".xz", ".bz2", ".parquet")):
        raise InputError("--output writes plain CSV or JSON Lines; pipe it on to compress it")
    as_csv = _is_csv(arguments)
    with create(path, arguments.topology) if path else nullcontext(sys.stdout.buffer) as file:
        if as_csv:
            file.write(CSV_HEADER % (b"links" if arguments.routes else b"path"))
        async for batch in until_set(stop_on_signals(), batches):
            file.write(csv_rows(batch) if as_csv else json_lines(batch, arguments.batch or 1))
            file.flush()
