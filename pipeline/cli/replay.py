"""`sak replay`: logs through the engine, with no broker."""

import logging
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import orjson

from pipeline.arrays import Json
from pipeline.cli.arguments import create, read_options_from, settings_from, topology_from
from pipeline.cli.output import Printer
from pipeline.cli.prometheus import server_from
from pipeline.errors import InputError
from pipeline.kafka.connection import MEASUREMENT_TOPIC
from pipeline.records.names import differing_only_in_case, printable, quoted
from pipeline.topology.model import Topology
from producers.readers.io.merging import as_they_come
from producers.readers.logs import Logs

log = logging.getLogger(__name__)

_BATCHES_AHEAD = 4


def main(arguments: Namespace) -> None:
    settings, topology = settings_from(arguments), topology_from(arguments.topology, arguments)
    logs = server_from(arguments) or Logs(arguments.files, read_options_from(arguments))
    # Reading starts now, and goes on while the engine is imported and while it works.
    batches = as_they_come([((batch, logs.tally.skipped) for batch in logs)], _BATCHES_AHEAD)

    from pipeline.cli.compiling import announce_compiling
    from pipeline.cli.replayer import Replayer
    from pipeline.engine.engine import Engine
    from pipeline.inspection.inspector import Inspector

    announce_compiling()
    engine, printer = Engine(topology, settings, MEASUREMENT_TOPIC), Printer(arguments)
    inspector = Inspector(logs.tally.place)
    with closing(_Files(arguments, topology)) as files:
        replayer = Replayer(
            engine, logs.names, arguments.every, printer.show, files.add_alerts, files.board
        )
        with _progress(logs) as advance:
            for batch, skipped in batches:
                inspector.inspect(batch)
                replayer.feed(batch, skipped)
                advance()
        final = replayer.finish(logs.tally)
        if not logs.tally.usable and not logs.tally.lost:
            print(*logs.tally.summary("applied"), sep="\n", file=sys.stderr)
            raise InputError(f"nothing usable in {', '.join(logs.names)}")
        files.write_report(", ".join(Path(name).name for name in logs.names))
    if twins := differing_only_in_case(link["link"] for link in final["links"]):
        log.warning("%s and %s differ only in case, and count as two links", *map(quoted, twins))
    printer.show(final | {"nodes": labels} if (labels := logs.node_labels) else final)
    print(*logs.tally.summary("applied"), sep="\n", file=sys.stderr)
    if files.fired and not arguments.alerts:
        print(f"alerts fired: {files.fired:,}; --alerts FILE lists them", file=sys.stderr)


class _Files:
    """The files of --alerts and --report, opened first so that a bad name costs no waiting."""

    def __init__(self, arguments: Namespace, topology: Topology) -> None:
        inputs = (*arguments.files, arguments.topology)
        self._alerts = create(arguments.alerts, *inputs) if arguments.alerts else None
        self._report, self.fired, self.board = arguments.report, 0, None
        if self._report:
            # An earlier report stays until there is a new one to replace it.
            create(self._report, *inputs, arguments.alerts, keep=True).close()
            from pipeline.views.board import Board

            self.board = Board(topology.endpoints)

    def add_alerts(self, alerts: list[Json]) -> None:
        self.fired += sum(alert["state"] == "firing" for alert in alerts)
        if self._alerts:
            self._alerts.writelines(orjson.dumps(alert) + b"\n" for alert in alerts)
        if self.board:
            self.board.add_alerts(alerts)

    def write_report(self, title: str) -> None:
        if self._report and self.board:
            from pipeline.views.html import report

            with create(self._report) as file:
                file.write(report(self.board, printable(title)))

    def close(self) -> None:
        if self._alerts:
            self._alerts.close()


@contextmanager
def _progress(logs: Logs) -> Iterator[Callable[[], None]]:
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    columns = (*Progress.get_default_columns(), DownloadColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("replaying", total=logs.size)
        yield lambda: progress.update(task, completed=logs.consumed)
