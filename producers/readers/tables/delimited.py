"""CSV and its relatives, as people save them."""

import csv
import logging
import math
import re
from collections.abc import Iterator
from datetime import UTC
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.batch import Batch
from pipeline.records.names import Route, printable
from pipeline.records.pairs import Pair
from producers.readers.dates import DateReader
from producers.readers.io.blocks import read_block
from producers.readers.io.source import Source
from producers.readers.options import ReadOptions
from producers.readers.results import Item
from producers.readers.tables.columns import TITLE_LINES, header_score
from producers.readers.tables.headings import is_host
from producers.readers.tables.rows import RowReader, has_comments, has_totals, without_timeouts

if TYPE_CHECKING:
    from pipeline.records.bulk.scanner import Scanner
    from producers.readers.tables.polars_reader import PolarsReader

log = logging.getLogger(__name__)

_DELIMITERS = ",;\t|"
_MOMENT = re.compile(r"\d{1,4}[./-]\d\d?[./-]\d{1,4}[ T][\d:.+Z APM-]+|1\d{9}(\d{3}|\.\d+)?")
_LINES_IN_A_CELL = 20

csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))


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
        raise InputError(
            f"{source.name}: no header row names a measurement such as delay_ms or rtt; "
            "name its column with --column delay_ms=NAME"
        )
    if not header.line:
        log.warning(
            "%s has no header; its columns are named by shape or number", printable(source.name)
        )
    ahead = [row for _, row in _rows(head.split("\n")[header.line :], 0, header.delimiter)]
    dates = DateReader(source.name, source.options, source.head)
    table = RowReader(source, header.cells, ahead, header.delimiter, dates)

    @cache
    def polars_reader() -> "PolarsReader":
        from producers.readers.tables.polars_reader import (
            PolarsReader,
        )  # too slow to import for a small file

        return PolarsReader(table)

    scanner = cache(lambda: _scanner(table, header.delimiter))

    # No bulk reader takes the word "Total" for a time or a number.
    starts_with_text = 0 not in (table.columns.at.get("ts"), table.columns.measurement)

    def in_bulk(block: bytes, first: int) -> Batch | None:
        if not table.is_plain or has_comments(block) or (starts_with_text and has_totals(block)):
            return None
        quickest = scanner()
        if batch := quickest and quickest.scan(block, first):
            if table.columns.is_round_trip and (batch.value < 0).any():
                batch.value[table.columns.failures(batch.value, table.columns.to_ms)] = math.nan
            return without_timeouts(batch, source.options, table.columns.to_ms)
        return polars_reader().parse(block, header.delimiter, first)

    def row_by_row(block: bytes, first: int) -> Iterator[Item]:
        return table.read(_rows(block.decode().split("\n"), first, header.delimiter))

    for first, block in source.blocks():
        if first <= header.line:
            *skipped, block = block.split(b"\n", header.line - first + 1)
            first += len(skipped)
        yield from read_block(block, first, in_bulk, row_by_row)
        if not block:
            yield from table.hops.take(at_end=True)
    yield from table.hops.take(at_end=True)


def _scanner(table: RowReader, delimiter: str) -> "Scanner | None":
    from pipeline.records.bulk.scanner import MOMENT, OTHER, PAIR, ROUTE, TS, VALUE, Layout, Scanner

    columns, delimiters = table.columns, delimiter.encode()
    roles = sorted(table.route_roles, key=columns.at.__getitem__)
    first, last = columns.at[roles[0]], columns.at[roles[-1]]
    if table.numbers.mark == "," or table.options.dates == "serial" or last - first > 1:
        return None

    def route_of(text: str) -> Route | Pair:
        if '"' in text:
            raise InputError("the cell is quoted")
        return table.route(dict(zip(roles, map(str.strip, text.split(delimiter)), strict=True)))

    times = MOMENT if table.has_iso_times and table.options.timezone is UTC else TS
    kinds = {columns.at.get("ts"): times, columns.measurement: VALUE}
    kinds[first] = ROUTE if first == last else PAIR
    fields = [kinds.get(i, OTHER) for i in range(len(table.header)) if i == first or i != last]
    texts = [b"", *[delimiters] * (len(fields) - 1), b"\n"]
    return Scanner(
        table.builder,
        Layout(texts, fields, columns.is_delay, delimiters, columns.to_ms),
        route_of,
    )


def _find_header(head: str, options: ReadOptions | None) -> _Header | None:
    """The row that names the most roles: a title above it may mention one too."""
    lines = head.split("\n")[:TITLE_LINES]
    numbered = options and any(map(str.isdigit, options.columns.values()))
    if numbered and (missing := _missing_header(lines[0], options)):
        return missing
    candidates = [
        _Header(number, delimiter, _cells(line[:20_000], delimiter))
        for number, line in enumerate(lines, 1)
        for delimiter in _DELIMITERS
        if delimiter in line or delimiter == ","
    ]
    best = max(candidates, key=lambda header: header_score(header.cells, options))
    return best if header_score(best.cells, options) else _missing_header(lines[0], options)


def _missing_header(line: str, options: ReadOptions | None) -> _Header | None:
    """Names for the cells of a row of data: by shape where only one has it, else by number."""
    delimiter = max(_DELIMITERS, key=line.count)
    cells = [cell.strip() for cell in _cells(line[:20_000], delimiter)]
    shapes = list(map(_shape, cells))
    numbered = set(options.columns.values()) if options else set()
    names = [
        shape if shape and shapes.count(shape) == 1 and str(n) not in numbered else str(n)
        for n, shape in enumerate(shapes, 1)
    ]
    return _Header(0, delimiter, names) if {"time", "rtt"} <= set(shapes) else None


def _shape(cell: str) -> str | None:
    if _MOMENT.fullmatch(cell):
        return "time"
    if re.fullmatch(r"-?\d+([.,]\d+)?( ?ms)?", cell):
        return "rtt"
    return "host" if is_host(cell) else None


def _rows(lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    index = 0
    while index < len(lines):
        span = _span(lines, index, delimiter) if lines[index].count('"') % 2 else 1
        if lines[index]:
            yield first + index, _cells("\n".join(lines[index : index + span]), delimiter)
        index += span


def _span(lines: list[str], index: int, delimiter: str) -> int:
    """How many lines a row with an open quote takes. A stray quote must not swallow rows."""
    for span, line in enumerate(lines[index + 1 : index + _LINES_IN_A_CELL], 2):
        if line.count('"') % 2:
            try:
                text = "\n".join(lines[index : index + span])
                next(csv.reader([text], delimiter=delimiter, strict=True))
            except csv.Error:
                break
            return span
    return 1


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(delimiter)
