"""`sak replay`: logs, finished or still growing, through the engine, with no broker."""

import logging
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

import orjson

from pipeline.arrays import Json
from pipeline.cli.arguments import create, read_options_from, settings_from, topology_from
from pipeline.cli.prometheus import server_from
from pipeline.cli.replay_display import Display
from pipeline.cli.replay_loop import Read, ReplayLoop, interruptible
from pipeline.errors import InputError
from pipeline.inbox import Inbox
from pipeline.kafka.connection import MEASUREMENT_TOPIC
from pipeline.records.names import differing_only_in_case, printable, quoted
from producers.readers.live_logs import LiveLogs
from producers.readers.logs import Logs

if TYPE_CHECKING:
    from pipeline.cli.inventory_file import InventoryFile
    from pipeline.cli.outlets import Outlets
    from pipeline.views.board import Board

log = logging.getLogger(__name__)

_SAMPLES_AHEAD, _SAMPLES_A_BATCH_WEIGHS = 200_000, 50


def main(arguments: Namespace) -> None:
    settings, topology = settings_from(arguments), topology_from(arguments.topology, arguments)
    inventory = _inventory(arguments)
    logs = server_from(arguments) or LiveLogs(arguments.files, read_options_from(arguments))
    may_go_on = logs.live or (isinstance(logs, LiveLogs) and logs.has_pipe)
    # Reading starts now, and goes on while the engine is imported and while it works.
    reads = (Read(batch, logs.tally.skipped, logs.share_read) for batch in logs)
    inbox = Inbox([reads], _SAMPLES_AHEAD, lambda read: len(read.batch) + _SAMPLES_A_BATCH_WEIGHS)
    with ExitStack() as stack:
        stop = stack.enter_context(interruptible()) if may_go_on or arguments.http else Event()
        files = stack.enter_context(closing(_Files(arguments)))
        board = _board(arguments, may_go_on)
        outlets = _outlets(arguments, board, may_go_on, stack)
        display = stack.enter_context(Display(arguments, logs))

        def add_alerts(alerts: list[Json]) -> None:
            files.add_alerts(alerts)
            display.show_alerts(alerts)
            if outlets:
                outlets.add_alerts(alerts)
            if board and not arguments.http:  # which fills the board itself
                board.add_alerts(alerts)

        from pipeline.cli.compiling import announce_compiling
        from pipeline.cli.replayer import Replayer
        from pipeline.engine.engine import Engine

        announce_compiling()
        first = inventory.current() if inventory else None
        engine = Engine(topology, settings, MEASUREMENT_TOPIC, inventory=first)
        replayer = Replayer(engine, logs.names, arguments.every, display.show, add_alerts, board)
        loop = ReplayLoop(logs, replayer, outlets, display.refresh, inventory)
        if inventory and may_go_on:
            stack.enter_context(inventory.watched())
        with _progress(logs, hidden=may_go_on) as advance:
            loop.run(inbox, stop, advance)
        display.close()
        final = replayer.finish(logs.tally, loop.idle if stop.is_set() else 0.0)
        _require_samples(logs, stop)
        if labels := logs.node_labels:
            final["nodes"] = labels
        if board:
            board.add(final)
            files.write_report(board, ", ".join(Path(name).name for name in logs.names))
        display.printer.show(final)
        _summarise(arguments, logs, final, files.fired)
        if outlets:
            outlets.finish(final)
        if not logs.live and not inbox.ended:
            log.warning("stopped before the end of the input")
            raise KeyboardInterrupt
        if arguments.http and not logs.live and not stop.is_set():
            log.info("the input has ended; the page stays up until Ctrl-C")
            while not stop.wait(0.2):
                pass


def _inventory(arguments: Namespace) -> "InventoryFile | None":
    if not arguments.inventory:
        return None
    from pipeline.cli.inventory_file import InventoryFile

    return InventoryFile(arguments.inventory, arguments.encoding)


def _board(arguments: Namespace, may_go_on: bool) -> "Board | None":
    if not (arguments.report or arguments.http):
        return None
    from pipeline.views.board import Board

    if arguments.report or not may_go_on:
        return Board(math.inf)
    from pipeline.web.site import HISTORY_SECONDS

    return Board(HISTORY_SECONDS)


def _outlets(
    arguments: Namespace, board: "Board | None", may_go_on: bool, stack: ExitStack
) -> "Outlets | None":
    notify = bool(arguments.alertmanager or arguments.slack or arguments.webhook)
    if notify and not may_go_on:
        # The addresses may be in the environment, for `sak watch`. An old log must page nobody.
        log.warning("alerts are sent only from a pipe or with --follow")
        notify = False
    if not (notify or arguments.http):
        return None
    from pipeline.cli.outlets import Outlets

    served = board if arguments.http else None
    return stack.enter_context(Outlets(arguments, MEASUREMENT_TOPIC, served, notify))


def _require_samples(logs: Logs, stop: Event) -> None:
    if not logs.tally.usable and not logs.tally.lost:
        print(*logs.tally.summary("applied"), sep="\n", file=sys.stderr)
        if stop.is_set():
            raise KeyboardInterrupt
        raise InputError(f"nothing usable in {', '.join(logs.names)}")


def _summarise(arguments: Namespace, logs: Logs, final: Json, fired: int) -> None:
    if twins := differing_only_in_case(link["link"] for link in final["links"]):
        log.warning("%s and %s differ only in case, and count as two links", *map(quoted, twins))
    print(*logs.tally.summary("applied"), sep="\n", file=sys.stderr)
    if fired and not arguments.alerts:
        print(f"alerts fired: {fired:,}; --alerts FILE lists them", file=sys.stderr)


class _Files:
    """The files of --alerts and --report, opened first so that a bad name costs no waiting."""

    def __init__(self, arguments: Namespace) -> None:
        inputs = (*arguments.files, arguments.topology, arguments.inventory)
        self._alerts = create(arguments.alerts, *inputs) if arguments.alerts else None
        self._report, self.fired = arguments.report, 0
        if self._report:
            # An earlier report stays until there is a new one to replace it.
            create(self._report, *inputs, arguments.alerts, keep=True).close()

    def add_alerts(self, alerts: list[Json]) -> None:
        self.fired += sum(alert["state"] == "firing" for alert in alerts)
        if self._alerts and alerts:
            self._alerts.writelines(orjson.dumps(alert) + b"\n" for alert in alerts)
            self._alerts.flush()

    def write_report(self, board: "Board", title: str) -> None:
        if self._report:
            from pipeline.views.html import report

            with create(self._report) as file:
                file.write(report(board, printable(title)))

    def close(self) -> None:
        if self._alerts:
            self._alerts.close()


@contextmanager
def _progress(logs: Logs, hidden: bool) -> Iterator[Callable[[], None]]:
    if hidden or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    columns = (*Progress.get_default_columns(), DownloadColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("replaying", total=logs.size)
        yield lambda: progress.update(task, completed=logs.consumed)
