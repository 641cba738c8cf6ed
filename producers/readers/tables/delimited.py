"""CSV and its relatives, as people save them."""

import logging
import re
from collections.abc import Iterator
from functools import cache
from statistics import mode
from typing import TYPE_CHECKING, NamedTuple

from pipeline.errors import InputError
from pipeline.records.names import printable, quoted
from producers.readers.dates import DateReader
from producers.readers.io.blocks import read_block
from producers.readers.io.source import Source
from producers.readers.options import LOGS_READ, ReadOptions
from producers.readers.results import Item, Skip
from producers.readers.tables.cells import DELIMITERS, numbered_rows, split_row
from producers.readers.tables.columns import TITLE_LINES, header_score
from producers.readers.tables.headings import is_host
from producers.readers.tables.rows import RowReader

if TYPE_CHECKING:
    from pipeline.records.bulk.lines import Scanned
    from producers.readers.tables.bulk_rows import BulkRows

log = logging.getLogger(__name__)

_MOMENT = re.compile(r"\d{1,4}[./-]\d\d?[./-]\d{1,4}[ T][\d:.+Z APM-]+|1\d{9}(\d{3}|\.\d+)?")


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]


def detect(head: str) -> bool:
    return _find_header(head, None) is not None


def read(source: Source) -> Iterator[Item]:
    if source.live and "\n" not in source.head():
        source.look_further()
    head = source.head()
    header = _find_header(head, source.options)
    if header is None:
        names = columns_of_numbers(head)
        advice = f"name its column with --column delay_ms=NAME, with one of {names}"
        raise InputError(
            f"{source.name}: no header row names a measurement such as delay_ms or rtt; "
            + (advice if names else LOGS_READ)
        )
    if not header.line:
        log.warning(
            "%s has no header; its columns are named by shape or number", printable(source.name)
        )
    ahead = [row for _, row in numbered_rows(head.split("\n")[header.line :], 0, header.delimiter)]
    dates = DateReader(source.name, source.options, source.head)
    table = RowReader(source, header.cells, ahead, header.delimiter, dates)

    @cache
    def bulk_reader() -> "BulkRows":
        from producers.readers.tables import bulk_rows  # too slow for a small file

        return bulk_rows.BulkRows(table, bulk_rows.Delimited(header.delimiter))

    def in_bulk(block: bytes, first: int) -> "Scanned | None":
        return bulk_reader().read(block, first) if table.is_plain else None

    def row_by_row(block: bytes, first: int) -> Iterator[Skip]:
        return table.add_rows(numbered_rows(block.decode().split("\n"), first, header.delimiter))

    for first, block in source.blocks():
        if first <= header.line:
            *skipped, block = block.split(b"\n", header.line - first + 1)
            first += len(skipped)
        if not block:
            yield from table.hops.take(at_end=True)
        elif not block.isspace():
            yield from read_block(block, first, in_bulk, table.add_batch, row_by_row)
            yield from table.take()
    yield from table.hops.take(at_end=True)


def columns_of_numbers(head: str) -> str:
    """What --column could name, by heading or else by position; nothing if this is no table."""
    lines = [line for line in head.split("\n")[:TITLE_LINES] if line.strip()] or [""]
    delimiter = max(DELIMITERS, key=lambda mark: sum(mark in line for line in lines))
    rows = [[cell.strip() for cell in split_row(line[:20_000], delimiter)] for line in lines]
    width = mode(map(len, rows))
    first, *rest = (row for row in rows if len(row) == width)
    numeric = [i for i in range(width) if any(_shape(row[i]) == "rtt" for row in rest or [first])]
    if not {"time", "rtt"} & set(map(_shape, first)):
        return ", ".join(quoted(first[i]) for i in numeric[:20] if first[i])
    return ", ".join(str(i + 1) for i in numeric[:20]) if first is rows[0] else ""


def _find_header(head: str, options: ReadOptions | None) -> _Header | None:
    """The row that names the most roles: a title above it may mention one too."""
    lines = head.split("\n")[:TITLE_LINES]
    numbered = options and any(map(str.isdigit, options.columns.values()))
    if numbered and (missing := _missing_header(lines[0], options)):
        return missing
    candidates = [
        _Header(number, delimiter, split_row(line[:20_000], delimiter))
        for number, line in enumerate(lines, 1)
        for delimiter in DELIMITERS
        if delimiter in line or delimiter == ","
    ]
    best = max(candidates, key=lambda header: header_score(header.cells, options))
    return best if header_score(best.cells, options) else _missing_header(lines[0], options)


def _missing_header(line: str, options: ReadOptions | None) -> _Header | None:
    """Names for the cells of a row of data: by shape where only one has it, else by number."""
    delimiter = max(DELIMITERS, key=line.count)
    cells = [cell.strip() for cell in split_row(line[:20_000], delimiter)]
    shapes = list(map(_shape, cells))
    numbered = set(options.columns.values()) if options else set()
    names = [
        shape if shape and shapes.count(shape) == 1 and str(n) not in numbered else str(n)
        for n, shape in enumerate(shapes, 1)
    ]
    is_data = "rtt" in shapes and ("time" in shapes or any(map(str.isdigit, numbered)))
    return _Header(0, delimiter, names) if is_data else None


def _shape(cell: str) -> str | None:
    if _MOMENT.fullmatch(cell):
        return "time"
    if re.fullmatch(r"-?\d+([.,]\d+)?( ?ms)?", cell):
        return "rtt"
    return "host" if is_host(cell) else None
