"""Showing snapshots and alerts as they come, for `watch` and a live `replay`."""

import logging
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from pipeline.arrays import Json
from pipeline.cli.output import Printer

log = logging.getLogger(__name__)


class Screen:
    """Prints things as they come; on a terminal, `LiveScreen` redraws in place."""

    redraws = False

    def __init__(self, arguments: Namespace, printer: Printer) -> None:
        self._arguments, self._printer = arguments, printer

    def show_snapshot(self, snapshot: Json, published: float) -> None:
        self._printer.show(snapshot)

    def show_alert(self, line: str) -> None:
        for_machines = self._arguments.json or self._arguments.csv
        print(line, file=sys.stderr if for_machines else sys.stdout, flush=True)

    def remember(self, alert: Json) -> None:
        self._printer.add_alerts([alert])

    def show_trouble(self, trouble: str | None) -> None:
        log.warning("%s", f"{trouble}; retrying" if trouble else "the broker is back")


class LiveScreen(Screen):
    redraws = True

    def __init__(self, arguments: Namespace, printer: Printer, console: Console) -> None:
        super().__init__(arguments, printer)
        self._console = console
        self._tables: dict[str, tuple[float, Text]] = {}
        self._trouble: str | None = None

    def show_snapshot(self, snapshot: Json, published: float) -> None:
        networks = len(self._tables.keys() | {snapshot["network"]})
        table = self._printer.table(snapshot, share=networks)
        self._tables = self._tables | {snapshot["network"]: (published, table)}

    def show_alert(self, line: str) -> None:
        self._console.print(Text(line))  # above the table, where it stays

    def show_trouble(self, trouble: str | None) -> None:
        self._trouble = trouble

    def __rich__(self) -> Group:
        parts = [Text(self._trouble, "bold red")] if self._trouble else []
        for published, table in self._tables.values():
            # The age keeps counting, so a dead service does not pass for a calm network.
            parts += [
                table,
                Text(f"published {max(time.time() - published, 0):,.0f} s ago", "cyan"),
            ]
        return Group(*parts or [Text("waiting for the first snapshot", "dim")])


@contextmanager
def screen_for(arguments: Namespace, printer: Printer, transient: bool = False) -> Iterator[Screen]:
    """A `transient` table leaves the terminal at the end."""
    if arguments.json or arguments.csv or not sys.stdout.isatty():
        yield Screen(arguments, printer)
        return
    console = Console()
    screen = LiveScreen(arguments, printer, console)
    with Live(screen, console=console, refresh_per_second=2, transient=transient):
        yield screen
