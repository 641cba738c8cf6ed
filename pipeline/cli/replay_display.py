"""What `sak replay` prints while it runs."""

import math
import time
from argparse import Namespace
from contextlib import ExitStack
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
        self._shown = -math.inf

    def show(self, snapshot: Json) -> None:
        self._shown = time.monotonic()
        if self._logs.live:
            self._screen.show_snapshot(snapshot, time.time())
        else:
            self.printer.show(snapshot)

    def refresh(self, snapshot: Json) -> None:
        if self._screen.redraws or time.monotonic() - self._shown >= self._period:
            self.show(snapshot)

    def show_alerts(self, alerts: list[Json]) -> None:
        self.printer.add_alerts(alerts)
        for alert in alerts if self._logs.live else ():
            self._screen.show_alert(alert_line(alert))

    @cached_property
    def _screen(self) -> "Screen":
        from pipeline.cli.screen import screen_for

        return self.enter_context(screen_for(self._arguments, self.printer, transient=True))
