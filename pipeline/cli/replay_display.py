"""What `sak replay` prints while it runs."""

import math
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from pipeline.arrays import Json
from pipeline.cli.output import Printer
from pipeline.views.alerts import alert_line
from producers.readers.logs import Logs

if TYPE_CHECKING:
    from pipeline.cli.screen import Screen

_PRINT_SECONDS = 5.0
_GRACE_SECONDS = 1.0  # for the log's own time to bring the snapshot that --every asks for


class Display(ExitStack):
    """A live input gets the screen of `sak watch`; any other gets just the snapshots asked for."""

    def __init__(self, arguments: Namespace, logs: Logs) -> None:
        super().__init__()
        self._arguments, self._logs = arguments, logs
        self.printer = Printer(arguments, named=False)  # only a Kafka topic gives a network a name
        self._period = arguments.every + _GRACE_SECONDS if arguments.every else _PRINT_SECONDS
        self._shown, self._seq = -math.inf, 0

    def show(self, snapshot: Json) -> None:
        self._shown, self._seq = time.monotonic(), snapshot["seq"]
        if self._logs.live:
            self._screen.show_snapshot(snapshot, time.time())
        else:
            self.printer.show(snapshot)

    def refresh(self, snapshot: Json) -> None:
        is_due = self._screen.redraws or time.monotonic() - self._shown >= self._period
        if is_due and snapshot["seq"] > self._seq:  # one of --every may have overtaken it
            self.show(snapshot)

    def show_alerts(self, alerts: list[Json]) -> None:
        self.printer.add_alerts(alerts)
        for alert in alerts if self._logs.live else ():
            self._screen.show_alert(alert_line(alert))

    @cached_property
    def _screen(self) -> "Screen":
        from pipeline.cli.screen import screen_for

        return self.enter_context(screen_for(self._arguments, self.printer, transient=True))


@contextmanager
def progress(logs: Logs, hidden: bool) -> Iterator[Callable[[], None]]:
    if hidden or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    columns = (*Progress.get_default_columns(), DownloadColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("replaying", total=logs.size)
        yield lambda: bar.update(task, completed=logs.consumed)
