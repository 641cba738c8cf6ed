"""`sak replay`: logs, finished or still growing, through the engine, with no broker."""

import asyncio
import signal
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from threading import Event
from typing import TYPE_CHECKING

from pipeline.backends.files.reading import Reading
from pipeline.cli.arguments import read_options_from, settings_from, topology_from
from pipeline.cli.prometheus import server_from
from pipeline.cli.replay_files import ReplayFiles
from pipeline.cli.unblocked import wait_for_readers
from pipeline.kafka.connection import MEASUREMENT_TOPIC
from producers.readers.live_logs import LiveLogs

if TYPE_CHECKING:
    from pipeline.cli.inventory_file import InventoryFile
    from pipeline.web.listening import Listening

_PUBLISH_SECONDS = 1.0
# With any of these, a live run that has ended must exit, so that a supervisor starts it again.
_OUTLETS = ("alertmanager", "alerts", "http", "slack", "webhook")


def main(arguments: Namespace) -> None:
    settings, topology = settings_from(arguments), topology_from(arguments.topology, arguments)
    inventory = _inventory(arguments)
    listening = _listening(arguments)
    logs = server_from(arguments) or LiveLogs(arguments.files, read_options_from(arguments))
    may_go_on = logs.live or (isinstance(logs, LiveLogs) and logs.has_pipe)
    reading = Reading(logs, arguments.follow)
    with ExitStack() as stack:
        stop = stack.enter_context(_interruptible()) if may_go_on or arguments.http else Event()

        def is_patient() -> bool:
            return not (stop.is_set() or logs.live)

        wait_for_readers(is_patient)
        if not any(getattr(arguments, flag) for flag in _OUTLETS):
            stack.callback(wait_for_readers, lambda: not stop.is_set())
        files = stack.enter_context(closing(ReplayFiles(arguments, is_patient)))
        if inventory and may_go_on:
            stack.enter_context(inventory.watched())

        from pipeline.cli.compiling import announce_compiling
        from pipeline.cli.replay_run import Replay
        from pipeline.runtime.consumer import Job

        announce_compiling()
        current = inventory.current if inventory else None
        job = Job(MEASUREMENT_TOPIC, topology, settings, _PUBLISH_SECONDS, current, is_named=False)
        asyncio.run(Replay(arguments, reading, files, stop, may_go_on, listening).run(job))


def _listening(arguments: Namespace) -> "Listening | None":
    if not arguments.http:
        return None
    from pipeline.cli.listening import listening_from

    return listening_from(arguments)


def _inventory(arguments: Namespace) -> "InventoryFile | None":
    if not arguments.inventory:
        return None
    from pipeline.cli.inventory_file import InventoryFile

    return InventoryFile(arguments.inventory, arguments.encoding)


@contextmanager
def _interruptible() -> Iterator[Event]:
    """Ctrl-C or SIGTERM sets the event. A second one has its usual effect."""
    stop = Event()
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def interrupt(*_: object) -> None:
        restore()
        stop.set()

    for number in before:
        signal.signal(number, interrupt)
    try:
        yield stop
    finally:
        restore()
