"""The files of --alerts and --report, opened first so that a bad name costs no waiting."""

from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

import orjson

from pipeline.arrays import Json
from pipeline.cli.arguments import create
from pipeline.cli.unblocked import queue_for
from pipeline.cli.whole_file import write_whole
from pipeline.cli.write_queue import WriteQueue
from pipeline.errors import SakError
from pipeline.records.names import printable

if TYPE_CHECKING:
    from pipeline.views.board import Board


class ReplayFiles:
    """A failure to write is raised by `close`, so that it stops nothing else."""

    def __init__(self, arguments: Namespace, is_patient: Callable[[], bool]) -> None:
        inputs = (*arguments.files, arguments.topology, arguments.inventory)
        self._alerts = create(arguments.alerts, *inputs) if arguments.alerts else None
        self._report, self.fired = arguments.report, 0
        if self._report:
            # An earlier report stays until there is a new one to replace it.
            create(self._report, *inputs, arguments.alerts, keep=True).close()
        self._failure: SakError | None = None
        self._queue = self._own_queue = None
        if self._alerts:
            self._queue = queue_for(self._alerts.fileno())
            if not self._queue:
                self._queue = self._own_queue = WriteQueue(self._alerts.fileno(), arguments.alerts)
                self._queue.is_patient = is_patient

    def add_alerts(self, alerts: list[Json]) -> None:
        self.fired += sum(alert["state"] == "firing" for alert in alerts)
        if self._queue and alerts:
            self._queue.put(b"".join(orjson.dumps(alert) + b"\n" for alert in alerts))

    def write_report(self, board: "Board", title: str) -> None:
        if self._report:
            from pipeline.views.html import report

            try:
                write_whole(self._report, report(board, printable(title)))
            except SakError as error:
                self._failure = error

    def check_report(self) -> None:
        if self._failure:
            raise self._failure

    def close(self) -> None:
        queue = self._own_queue
        is_written = not queue or queue.finish()
        if self._alerts and is_written:
            self._alerts.close()
        self.check_report()
        if queue and (queue.failure or queue.has_dropped or not is_written):
            reason = queue.failure.strerror if queue.failure else "it did not take them in time"
            raise SakError(f"some alerts were not written to {queue.name}: {reason}")
