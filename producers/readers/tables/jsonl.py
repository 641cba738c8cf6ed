"""Measurement records as JSON Lines, or as a JSON array."""

import json
import re
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.batch import Batch
from producers.readers.io.blocks import read_block
from producers.readers.io.json_stream import REPORT, converted, looks_like_json
from producers.readers.io.source import Source
from producers.readers.results import Item, Skip
from producers.readers.tables.columns import header_score
from producers.readers.tables.file_records import FileBuilder
from producers.readers.tables.headings import UNIT_OF, names_a_unit, role_of

if TYPE_CHECKING:
    from pipeline.records.bulk.json_shapes import JsonScanner
    from pipeline.records.bulk.lines import Scanned

_NOT_LINES = re.compile(r'\s*(\[\s*\{|\{\s*\n|\{\s*"\w+"\s*:\s*\[\s*\{)')
# Python writes a missing number as NaN or Infinity, which are no JSON.
_TEXT_OR_NAN = re.compile(rb'(?P<text>"(?:[^"\\\n]|\\.)*+"?)|\bNaN\b|-?\bInfinity\b')
_REMARKS = (b"#", b"//", b"```")
_RECORDS_PER_BATCH = 20_000


def detect(head: str) -> bool:
    return looks_like_json(head)


def read(source: Source) -> Iterator[Item]:
    if source.options.unit not in (None, "ms") and '"delay_ms"' in source.head():
        raise InputError(f"{source.name}: delay_ms is in ms, but --unit says {source.options.unit}")
    return _document(source) if _is_document(source) else _lines(source)


def _is_document(source: Source) -> bool:
    """Whether the first value takes several lines, or is only a wrapper around the records."""
    head = source.head().lstrip()
    if _NOT_LINES.match(head) or not head.startswith("{"):
        return bool(_NOT_LINES.match(head))
    try:
        first, end = json.JSONDecoder().raw_decode(head)
    except json.JSONDecodeError as error:  # a long document, or a broken first line
        return bool(REPORT.match(head)) or head.count("\n", 0, error.pos) > 2
    except (ValueError, RecursionError):
        return False
    is_record = header_score(list(first), source.options) or first.keys() & {"route", "way_out"}
    return "\n" in head[:end] or bool(REPORT.match(head) and not is_record)


def _said_once(fields: Json) -> tuple[Json, Json]:
    """The ends, and the unit, that a report names at its top or in its summary."""
    parts = [fields, *(part for part in fields.values() if isinstance(part, dict))]
    named = {
        role_of(key): value
        for part in reversed(parts)
        for key, value in reversed(part.items())
        if isinstance(value, str)
    }
    ends = {"source": named.get("source"), "target": named.get("target") or named.get("address")}
    ends = {role: name for role, name in ends.items() if name} if ends["target"] else {}
    return ends, {"unit": named["unit"]} if named.get("unit", "").lower() in UNIT_OF else {}


def _lines(source: Source) -> Iterator[Item]:
    builder = FileBuilder(source)

    @cache
    def scanner() -> "JsonScanner":
        from producers.readers.tables import bulk_records  # too slow for a small file

        return bulk_records.scanner(builder)

    def in_bulk(block: bytes, first: int) -> "Scanned | None":
        return scanner().scan(block, first)

    def keep(batch: Batch) -> None:
        builder.dates.note(batch.ts[~batch.is_announcement])
        builder.add_batch(batch)

    def line_by_line(block: bytes, first: int) -> Iterator[Skip]:
        if b"NaN" in block or b"Infinity" in block:
            block = _TEXT_OR_NAN.sub(lambda found: found["text"] or b"null", block)
        lines = block.replace(b"},\n", b"}\n").split(b"\n")[:-1]
        for line, cause in builder.add_encoded(lines, first):
            if (text := lines[line - first].strip()) and not text.startswith(_REMARKS):
                yield Skip(line, cause)

    for first, block in source.blocks():
        if not block or block.isspace():
            continue
        if first == 1:  # the first record settles how those like it are read in bulk
            end = block.index(b"\n") + 1
            yield from line_by_line(block[:end], first)
            first, block = 2, block[end:]
        yield from read_block(block, first, in_bulk, keep, line_by_line)
        yield from builder.traces(at_end=False)
        yield builder.take()
    yield from builder.traces(at_end=True)


def _document(source: Source) -> Iterator[Item]:
    builder, count = FileBuilder(source), 0
    ends: Json = {}
    unit: Json = {}

    def take_report(fields: Json) -> bool:
        nonlocal ends, unit
        ends, unit = _said_once(fields)
        own = [key for key, value in fields.items() if not isinstance(value, dict)]
        return not header_score(own, source.options)  # or it is itself a record

    def add(line: int, record: Json) -> Item | None:
        nonlocal count
        if ends and not builder.names_route(tuple(record)):
            record = ends | record
        if unit and not any(map(names_a_unit, record)) and "unit" not in map(role_of, record):
            record = unit | record
        builder.add_record(record, line)
        count += 1
        return builder.take() if source.live or count % _RECORDS_PER_BATCH == 0 else None

    yield from (
        item for item in converted(source, add, take_report=take_report) if item is not None
    )
    yield from builder.traces(at_end=True)
    yield builder.take()
