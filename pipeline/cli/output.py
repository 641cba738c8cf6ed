"""Writing results to standard output."""

import sys
from typing import TYPE_CHECKING

import orjson

from pipeline.arrays import Json

if TYPE_CHECKING:
    from rich.text import Text

_TERMINAL_ROWS = 40


def print_json(record: Json) -> None:
    sys.stdout.buffer.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
    sys.stdout.buffer.flush()


def print_table(snapshot: Json, top: int | None) -> None:
    from pipeline.views.table import render

    print_text(render(snapshot, top or (_TERMINAL_ROWS if sys.stdout.isatty() else None)))


def print_text(text: "Text") -> None:
    if sys.stdout.isatty():
        from rich.console import Console

        Console().print(text, soft_wrap=True)
    else:
        print(text.plain, flush=True)
