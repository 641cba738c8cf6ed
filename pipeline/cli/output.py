"""Writing results to standard output."""

import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import orjson

from pipeline.arrays import Json
from pipeline.views import spreadsheet

if TYPE_CHECKING:
    from rich.text import Text

_TERMINAL_ROWS = 40


def print_json(record: Json) -> None:
    sys.stdout.buffer.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
    sys.stdout.buffer.flush()


class Printer:
    """Prints snapshots in the form that the flags ask for."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments, self._first = arguments, True

    def show(self, snapshot: Json) -> None:
        if self._arguments.json:
            print_json(snapshot)
        elif self._arguments.csv:
            header = spreadsheet.HEADER + "\n" if self._first else ""
            sys.stdout.buffer.write((header + spreadsheet.rows(snapshot)).encode())
            sys.stdout.buffer.flush()
        else:
            from pipeline.views.table import render

            fits = _TERMINAL_ROWS if sys.stdout.isatty() else None
            print_text(render(snapshot, self._arguments.top or fits))
        self._first = False


def print_text(text: "Text") -> None:
    if sys.stdout.isatty():
        from rich.console import Console

        Console().print(text, soft_wrap=True)
    else:
        print(text.plain, flush=True)
