"""Writing results to standard output."""

import shutil
import sys
from argparse import Namespace
from collections import defaultdict
from typing import TYPE_CHECKING

import orjson

from pipeline.arrays import Json
from pipeline.views import spreadsheet
from pipeline.views.past import PastIncidents
from pipeline.views.places import has_devices

if TYPE_CHECKING:
    from rich.text import Text

_LINES_AFTER = 3  # a summary, and the prompt


def print_json(record: Json) -> None:
    sys.stdout.buffer.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
    sys.stdout.buffer.flush()


class Printer:
    """Prints snapshots in the form that the flags ask for. A `named` table shows its network."""

    def __init__(self, arguments: Namespace, named: bool) -> None:
        self._arguments, self._named, self._first = arguments, named, True
        self._placed = False  # whether the CSV has the columns of devices and ports
        self._past: dict[str, PastIncidents] = defaultdict(PastIncidents)

    def add_alerts(self, alerts: list[Json]) -> None:
        """Tables list the incidents that these end."""
        for alert in alerts:
            self._past[alert["network"]].add(alert)

    def table(self, snapshot: Json, share: int = 1) -> "Text":
        """On a terminal it fits the window, which `share` tables divide among them."""
        from pipeline.views.table import Window, render

        width, height = shutil.get_terminal_size()
        window = Window(width, height // share - _LINES_AFTER) if sys.stdout.isatty() else None
        past = self._past[snapshot["network"]]
        return render(snapshot, self._arguments.top, past=past, window=window, named=self._named)

    def show(self, snapshot: Json) -> None:
        if self._arguments.json:
            print_json(snapshot)
        elif self._arguments.csv:
            header = ""
            if self._first:
                # A header cannot change, so it leaves room while there are no links to go by.
                self._placed = has_devices(snapshot) or not snapshot["links"]
                header = (spreadsheet.PLACED_HEADER if self._placed else spreadsheet.HEADER) + "\n"
            sys.stdout.buffer.write((header + spreadsheet.rows(snapshot, self._placed)).encode())
            sys.stdout.buffer.flush()
        else:
            print_text(self.table(snapshot))
        self._first = False


def print_text(text: "Text") -> None:
    if sys.stdout.isatty():
        from rich.console import Console

        Console().print(text, soft_wrap=True)
    else:
        print(text.plain, flush=True)
