"""The files of --alerts and --report, opened first so that a bad name costs no waiting."""

from argparse import Namespace
from typing import TYPE_CHECKING

import orjson

from pipeline.arrays import Json
from pipeline.cli.arguments import create
from pipeline.records.names import printable

if TYPE_CHECKING:
    from pipeline.views.board import Board


class ReplayFiles:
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
