"""`sak probe`: probes its peers and answers theirs, writing records to stdout or Kafka."""

import asyncio
import logging
import socket
import sys
from argparse import Namespace
from collections.abc import AsyncIterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import orjson

from pipeline.errors import InputError
from pipeline.records.names import check_name, printable
from pipeline.tasks import stop_on_signals
from producers.probe.peers import Peer, parse_peer, read_peers
from producers.probe.plan import Plan
from producers.probe.ports import REFLECTIONS_PER_SECOND
from producers.probe.prober import Prober
from producers.probe.stream import RecordStream

if TYPE_CHECKING:
    from pipeline.arrays import Json
    from pipeline.records.batch import Batch

log = logging.getLogger(__name__)

_LEAST_INTERVAL = 2 / REFLECTIONS_PER_SECOND
_MOST_FLOWS = 64
_PRINT_SECONDS, _SEND_SECONDS = 0.2, 0.5  # each write costs more than the probes in it


def main(arguments: Namespace) -> None:
    plan = _plan_from(arguments)
    prober = Prober(plan, _peers_from(arguments))
    log.info(
        "%s probes %d %s from UDP port %d",
        printable(plan.name),
        len(prober.peers),
        "peer" if len(prober.peers) == 1 else "peers",
        plan.port,
    )
    if arguments.bootstrap:
        asyncio.run(_send(prober, plan.name, arguments))
    else:
        asyncio.run(_print(prober))


def _plan_from(arguments: Namespace) -> Plan:
    if arguments.interval < _LEAST_INTERVAL:
        raise InputError(f"--interval must be at least {_LEAST_INTERVAL * 1000:g}ms")
    if arguments.flows > _MOST_FLOWS:
        raise InputError(f"--flows must be at most {_MOST_FLOWS}")
    if arguments.port + arguments.flows > 2**16:
        raise InputError("--port is too high: each flow needs a port, and the last is 65535")
    if arguments.topic and not arguments.bootstrap:
        raise InputError("--topic needs --bootstrap")
    if arguments.spool and not arguments.bootstrap:
        raise InputError("--spool needs --bootstrap")
    name = socket.gethostname() if arguments.name is None else arguments.name
    return Plan(
        check_name(name, "prober"),
        arguments.interval,
        arguments.flows,
        arguments.port,
        arguments.lost_after,
        tuple(sorted(set(arguments.size or ()))),
        tuple(sorted(set(arguments.dscp or ()))),
        arguments.interface,
    )


def _peers_from(arguments: Namespace) -> list[Peer]:
    peers = [parse_peer(text) for text in arguments.addresses]
    if arguments.peers:
        peers += read_peers(Path(arguments.peers))
    return peers


async def _print(prober: Prober) -> None:
    async for records in RecordStream(prober, _PRINT_SECONDS, stop_on_signals()):
        sys.stdout.buffer.write(b"".join(orjson.dumps(record) + b"\n" for record in records))
        sys.stdout.buffer.flush()


async def _send(prober: Prober, name: str, arguments: Namespace) -> None:
    # Imported here, so that a host that only writes records need not install these.
    try:
        from pipeline.cli.sending import open_outbox, terms_from
        from pipeline.records.measurements import BatchBuilder
        from producers.delivery.courier import Courier
    except ModuleNotFoundError as error:
        raise InputError(f"--bootstrap needs the package {error.name}") from None

    terms, stop, builder = terms_from(arguments), stop_on_signals(), BatchBuilder()

    async def batches() -> AsyncIterator[tuple["Batch", "Json"]]:
        async for records in RecordStream(prober, _SEND_SECONDS, stop):
            for record in records:
                builder.add_record(record)
            yield builder.take(), {}

    with closing(open_outbox(arguments, f"probe {name}")) as outbox:
        await Courier(terms, outbox, can_wait=False).run(batches(), stop)
