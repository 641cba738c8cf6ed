"""`sak probe`: probes its peers and answers theirs, writing records to stdout or sending them."""

import asyncio
import logging
import signal
import socket
from argparse import Namespace
from contextlib import closing
from pathlib import Path

import orjson

from pipeline.cli.sending import channels_from, open_outbox, per_record
from pipeline.cli.unblocked import print_lines, queued_log
from pipeline.errors import InputError
from pipeline.records.names import check_name, printable
from pipeline.tasks import first_to_finish, stop_on_signals
from producers.delivery.courier import Courier, Input
from producers.delivery.packing import packed
from producers.probe.listing.peers import parse_peer
from producers.probe.listing.peers_file import PeersFile
from producers.probe.packets.reflector import REFLECTIONS_PER_SECOND
from producers.probe.plan import Plan
from producers.probe.prober import Prober
from producers.probe.stream import RecordStream

log = logging.getLogger(__name__)

_LEAST_INTERVAL = 2 / REFLECTIONS_PER_SECOND
_MOST_FLOWS = 64
_PRINT_SECONDS, _SEND_SECONDS = 0.2, 0.5  # each write costs more than the probes in it
_LAST_PRINT_SECONDS, _LAST_SEND_SECONDS = 3, 20  # after a signal to stop
_LAST_WORDS_SECONDS = 3


def main(arguments: Namespace) -> None:
    plan = _plan_from(arguments)
    file = PeersFile(Path(arguments.peers), plan.interface) if arguments.peers else None
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, (lambda *_: file.ask_to_read()) if file else signal.SIG_IGN)
    given = [parse_peer(text, plan.interface) for text in arguments.addresses]
    prober = Prober(plan, given, file, arguments.fanout)
    is_sent = arguments.to or arguments.bootstrap
    work = _send(prober, plan, arguments) if is_sent else _print(prober, plan)
    try:
        with queued_log():
            asyncio.run(work)
    finally:
        _hurry_to_exit()


def _hurry_to_exit() -> None:
    """If a signal has set the alarm. An error's message may yet wait for a full pipe."""
    if signal.alarm(0):
        signal.alarm(_LAST_WORDS_SECONDS)
        # Python drops its handlers as it exits, and a late signal would then spoil the exit code.
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def _plan_from(arguments: Namespace) -> Plan:
    if arguments.interval < _LEAST_INTERVAL:
        raise InputError(f"--interval must be at least {_LEAST_INTERVAL * 1000:g}ms")
    if arguments.flows > _MOST_FLOWS:
        raise InputError(f"--flows must be at most {_MOST_FLOWS}")
    if arguments.port + arguments.flows > 2**16:
        raise InputError("--port is too high: each flow needs a port, and the last is 65535")
    if arguments.topic and not (arguments.to or arguments.bootstrap):
        raise InputError("--topic needs --bootstrap")
    if arguments.spool and not (arguments.to or arguments.bootstrap):
        raise InputError("--spool needs --bootstrap or --to")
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


def _start(prober: Prober, plan: Plan, seconds_to_stop: int) -> asyncio.Event:
    """Says that it has started only once a signal would stop it cleanly."""
    stop, peers = stop_on_signals(within=seconds_to_stop), len(prober.roster.probed)
    noun = "peer" if peers == 1 else "peers"
    log.info("%s probes %d %s from UDP port %d", printable(plan.name), peers, noun, plan.port)
    return stop


async def _print(prober: Prober, plan: Plan) -> None:
    stop = _start(prober, plan, _LAST_PRINT_SECONDS + 3)

    async def print_all() -> None:
        async for records in RecordStream(prober, _PRINT_SECONDS, stop):
            await print_lines([orjson.dumps(record) + b"\n" for record in records])

    async def give_up() -> None:
        await stop.wait()
        await asyncio.sleep(_LAST_PRINT_SECONDS)
        log.warning("stopped while standard output was not being read; the last records are lost")

    await first_to_finish(print_all(), give_up())


async def _send(prober: Prober, plan: Plan, arguments: Namespace) -> None:
    channel, rows = channels_from(arguments, plan.name)(plan.name), per_record(arguments)
    with closing(open_outbox(arguments, f"probe {plan.name}")) as outbox:
        stop = _start(prober, plan, _LAST_SEND_SECONDS)
        stream = RecordStream(prober, _SEND_SECONDS, stop)
        courier = Courier(channel, outbox, Input.FLEETING, arguments.timeout)
        await courier.run(((packed(records, rows), {}) async for records in stream), stop)
