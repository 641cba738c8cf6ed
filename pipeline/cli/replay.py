"""`sak replay`: logs through the engine, with no broker."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pipeline.cli.arguments import read_options_from, settings_from, topology_from
from pipeline.cli.output import Printer
from pipeline.errors import InputError
from producers.readers.logs import Logs
from producers.readers.merging import as_they_come

_BATCHES_AHEAD = 8


def main(arguments: Namespace) -> None:
    settings, topology = settings_from(arguments), topology_from(arguments.topology, arguments)
    logs = Logs(arguments.files, read_options_from(arguments))
    # Reading starts now, and goes on while the engine is imported and while it works.
    batches = as_they_come([((batch, logs.tally.skipped) for batch in logs)], _BATCHES_AHEAD)

    from pipeline.cli.compiling import announce_compiling
    from pipeline.cli.replayer import Replayer

    announce_compiling()
    replayer = Replayer(topology, settings, logs.names, arguments.every)
    printer = Printer(arguments)
    with _progress(logs) as advance:
        for batch, skipped in batches:
            for snapshot in replayer.feed(batch, skipped):
                printer.show(snapshot)
            advance()
    final = replayer.finish(logs.tally)
    if not logs.tally.usable and not logs.tally.lost:
        print("\n".join(logs.tally.summary("applied")), file=sys.stderr)
        raise InputError(f"nothing usable in {', '.join(logs.names)}")
    printer.show(final)
    print("\n".join(logs.tally.summary("applied")), file=sys.stderr)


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
