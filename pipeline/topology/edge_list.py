"""Edge lists: NODE NODE [WEIGHT] lines, or a table whose header names those columns."""

import csv
import re
import shlex
from typing import Any

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.records.numbers import NumberReader

KILOMETRES = ("km", "dist", "distance")
WEIGHTS = ("weight", "cost", "metric")
_STARTS = ("source", "src", "from", "node1", "start")
_ENDS = ("target", "dst", "to", "destination", "node2", "end")
# Rocketfuel's names hold commas: Sydney,+Australia1 Perth,+Australia2 7.5
_SPACED = re.compile(r"\S*[^\s,] +[^\s,]\S*(?<!,) +\d[\d.]*")

Row = tuple[int, list[str]]


def parse_edge_list(text: str, decimal: str | None) -> Any:
    lines = [re.sub(r"(^|\s)#.*|^sep=.$", "", line) for line in text.split("\n")]
    # networkx writes an edge's data as a dict.
    lines = [re.sub(r"\{(?:.*'weight': ([^,}]+))?.*\}", r"\1", line) for line in lines]
    delimiter = _delimiter(lines)
    rows = [(number, _cells(line, delimiter)) for number, line in enumerate(lines, 1)]
    rows, start, end, figures, width = _columns([row for row in rows if row[1]])
    shown = (cells[at] for _, cells in rows for at in figures.values() if at < len(cells))
    numbers, graph = NumberReader("the edge list", shown, delimiter, decimal), nx.MultiGraph()
    for number, cells in rows:
        try:
            if not max(start, end) < len(cells) <= width or not (cells[start] and cells[end]):
                raise InputError(f"{quoted(lines[number - 1])} is not NODE NODE [WEIGHT]")
            given = {name: cells[at] for name, at in figures.items() if any(cells[at : at + 1])}
            data = {name: numbers.number(cell) for name, cell in given.items()}
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        graph.add_edge(cells[start], cells[end], **data)
    return graph


def _delimiter(lines: list[str]) -> str:
    # A comma between digits at the end of a line with spaces is a decimal one.
    lines = [re.sub(r"(\S \S+ \d+),\d+$", r"\1", line) for line in lines if line.strip()]
    spaced = [line.split()[0] for line in lines if _SPACED.fullmatch(line.strip())]
    has_commas_in_names = 2 * len(spaced) > len(lines) and any("," in name for name in spaced)
    marks = "\t;" if has_commas_in_names else "\t;,"
    return next((m for m in marks if 2 * sum(m in line for line in lines) > len(lines)), " ")


def _cells(line: str, delimiter: str) -> list[str]:
    cells = _words(line) if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _words(line: str) -> list[str]:
    # An apostrophe within a name opens no quotation.
    return (
        shlex.split(line) if re.search(r"""(^|\s)'|["\\]""", line) else re.findall(r"[^ \t]+", line)
    )


def _columns(rows: list[Row]) -> tuple[list[Row], int, int, dict[str, int], int]:
    """The rows under any header; the places of the two nodes and of the figures; the width."""
    for index, (_, cells) in enumerate(rows[:20]):
        names = [cell.lower() for cell in cells]
        start, end = (next((n for n in names if n in side), None) for side in (_STARTS, _ENDS))
        if start and end:
            figures = {name: names.index(name) for name in (*KILOMETRES, *WEIGHTS) if name in names}
            if not figures and len(names) == 3 and names[2] not in (start, end):
                figures = {"weight": 2}
            return rows[index + 1 :], names.index(start), names.index(end), figures, len(names)
    return rows, 0, 1, {"weight": 2}, 3
