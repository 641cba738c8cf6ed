"""Measurement records as JSON Lines, or as a JSON array."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.batch import Batch
from pipeline.records.measurements import BatchBuilder
from pipeline.records.names import quoted
from pipeline.records.pairs import ANNOUNCEMENT_FIELDS, is_announcement
from producers.readers.dates import DateReader
from producers.readers.io.blocks import read_block
from producers.readers.io.json_stream import converted, looks_like_json
from producers.readers.io.source import Source
from producers.readers.results import Item, Skip
from producers.readers.tables.columns import Columns, find_columns, with_unit
from producers.readers.tables.headings import UNIT_OF
from producers.readers.tables.outcomes import means_lost
from producers.readers.tables.rows import RowReader, cell_text

if TYPE_CHECKING:
    from pipeline.records.bulk.json_layout import JsonScanner
    from pipeline.records.bulk.lines import Scanned

_NOT_LINES = re.compile(r'\s*(\[\s*\{|\{\s*\n|\{\s*"\w+"\s*:\s*\[\s*\{)')
_FIELDS = {"ts", "path", "links", "delay_ms", "value", "probes"}
_PAIR_FIELDS = {"ts", "source", "target", "flow", "delay_ms", "value", "probes"}
_REMARKS = (b"#", b"//", b"```")
_MOST_LAYOUTS = 256
_RECORDS_PER_BATCH = 20_000


def detect(head: str) -> bool:
    return looks_like_json(head)


def read(source: Source) -> Iterator[Item]:
    if source.options.unit not in (None, "ms") and '"delay_ms"' in source.head():
        raise InputError(f"{source.name}: delay_ms is in ms, but --unit says {source.options.unit}")
    return _document(source) if _NOT_LINES.match(source.head()) else _lines(source)


class _FileBuilder(BatchBuilder):
    """Files are read more kindly than topics: a table's column names, and numbers as text."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source
        self._options = options = source.options
        self._columns = lru_cache(maxsize=256)(lambda keys: find_columns(keys, options))
        self._dates = DateReader(source.name, options, source.head)
        self._tables: dict[tuple[str, ...], RowReader] = {}
        self._adjusting = bool(
            options.columns or options.dates or options.timeouts or options.timezone is not UTC
        )

    def add_record(self, record: object, origin: int = 0) -> None:
        if (
            isinstance(record, dict)
            and record.keys() <= ANNOUNCEMENT_FIELDS
            and is_announcement(record)
        ):
            record = record | {"source": record.get("source") or self._source.prober()}
        elif isinstance(record, dict) and (self._adjusting or not _is_plain(record)):
            is_flat = not any(isinstance(cell, list | dict) for cell in record.values())
            if is_flat and not self._columns(tuple(record)).is_one_sample:
                self._add_row(tuple(record), list(map(cell_text, record.values())), origin)
                return
            record = self._standard(record)
        super().add_record(record, origin)

    def traces(self, at_end: bool) -> Iterator[Item]:
        for table in self._tables.values():
            yield from table.hops.take(at_end)

    def _add_row(self, keys: tuple[str, ...], cells: list[str], origin: int) -> None:
        if keys not in self._tables:
            if len(self._tables) >= _MOST_LAYOUTS:
                raise InputError(f"the records have over {_MOST_LAYOUTS} different sets of fields")
            self._tables[keys] = RowReader(self._source, keys, [cells], ",", self._dates)
            self._tables[keys].builder = self
        self._tables[keys].add(cells, origin)

    def _standard(self, record: Json) -> Json:
        columns, values = self._columns(tuple(record)), list(record.values())
        standard = {role: values[index] for role, index in columns.at.items()}
        self._source.zero_may_be_timeout |= columns.holds_pings
        if columns.time_of_day is not None:
            standard["ts"] = f"{standard['ts']} {values[columns.time_of_day]}"
        if "unit" in standard and columns.is_delay:
            if str(standard["unit"]).lower() not in UNIT_OF:
                raise InputError(f"{quoted(standard['unit'])} is not a unit of time")
            columns = with_unit(columns, standard["unit"].lower(), self._options)
        if isinstance(standard.get("links"), str):
            standard["links"] = [link.strip() for link in standard["links"].split("|")]
        elif "target" in standard and not columns.names_routes:
            source = standard.get("source") or self._source.prober()
            is_batch = isinstance(standard["target"], list) and isinstance(source, str)
            standard["source"] = [source] * len(standard["target"]) if is_batch else source
            if isinstance(record.get("flow"), int | list):
                standard["flow"] = record["flow"]
        readers: dict[str, Callable[[Any], Any]] = {
            "ts": lambda cell: (
                self._dates.seconds(cell) if cell and isinstance(cell, str) else cell
            ),
            "delay_ms": partial(_number, columns=columns, timeouts=self._options.timeouts),
            "value": partial(_number, columns=None, timeouts=self._options.timeouts),
        }
        for field in readers.keys() & standard.keys():
            cells, read = standard[field], readers[field]
            standard[field] = list(map(read, cells)) if isinstance(cells, list) else read(cells)
        return standard


def _is_plain(record: Json) -> bool:
    measured = record.get("delay_ms", record.get("value"))
    first = measured[0] if isinstance(measured, list) and measured else measured
    if record.keys() <= _PAIR_FIELDS and record.get("source") and "target" in record:
        return str not in (type(first), type(record.get("ts")))
    return record.keys() <= _FIELDS and str not in (type(first), type(record.get("links")))


def _number(cell: Any, columns: Columns | None, timeouts: Sequence[float]) -> Any:
    """`columns` is given for a delay. What is no number is left for the record's own check."""
    if isinstance(cell, str) and means_lost(cell.strip(), columns is not None):
        return None
    try:
        number = float(cell) if type(cell) in (str, int, float) else None
    except (ValueError, OverflowError):
        number = None
    if number in timeouts:
        return None
    if number is None or columns is None:
        return cell if number is None else number
    return None if columns.marks_failure(number) else number * columns.to_ms


def _lines(source: Source) -> Iterator[Item]:
    builder = _FileBuilder(source)

    @cache
    def scanner() -> "JsonScanner":
        from pipeline.records.bulk.json_layout import (
            JsonScanner,
        )  # too slow to import for a small file

        return JsonScanner(builder, in_utc=source.options.timezone is UTC)

    def in_bulk(block: bytes, first: int) -> "Scanned | None":
        return None if source.options.columns else scanner().scan_lines(block, first)

    def keep(batch: Batch) -> None:
        for timeout in source.options.timeouts:
            batch.value[batch.value == timeout] = math.nan
        builder.add_batch(batch)

    def line_by_line(block: bytes, first: int) -> Iterator[Skip]:
        lines = block.replace(b"},\n", b"}\n").split(b"\n")[:-1]
        for line, cause in builder.add_encoded(lines, first):
            if (text := lines[line - first].strip()) and not text.startswith(_REMARKS):
                yield Skip(line, cause)

    for first, block in source.blocks():
        if block and not block.isspace():
            yield from read_block(block, first, in_bulk, keep, line_by_line)
            yield from builder.traces(at_end=False)
            yield builder.take()
    yield from builder.traces(at_end=True)


def _document(source: Source) -> Iterator[Item]:
    builder, count = _FileBuilder(source), 0

    def add(line: int, record: Json) -> Item | None:
        nonlocal count
        builder.add_record(record, line)
        count += 1
        return builder.take() if source.live or count % _RECORDS_PER_BATCH == 0 else None

    yield from (item for item in converted(source, add) if item is not None)
    yield from builder.traces(at_end=True)
    yield builder.take()
