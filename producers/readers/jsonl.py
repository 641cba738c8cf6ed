"""Measurement records as JSON Lines, or as a JSON array."""

import re
from collections.abc import Iterator

from pipeline.arrays import Json
from pipeline.records.measurements import BatchBuilder
from producers.readers.json_stream import converted, looks_like_json
from producers.readers.results import Item, Skip
from producers.readers.source import Source

_NOT_LINES = re.compile(r'\s*(\[\s*\{|\{\s*\n|\{\s*"\w+"\s*:\s*\[\s*\{)')
_RECORDS_PER_BATCH = 20_000


def detect(head: str) -> bool:
    return looks_like_json(head)


def read(source: Source) -> Iterator[Item]:
    return _document(source) if _NOT_LINES.match(source.head()) else _lines(source)


def _lines(source: Source) -> Iterator[Item]:
    builder = BatchBuilder()
    for first, block in source.blocks():
        if block.strip():
            lines = block.split(b"\n")[:-1]
            for line, cause in builder.add_encoded(lines, first):
                if lines[line - first].strip():
                    yield Skip(line, cause)
            yield builder.take()


def _document(source: Source) -> Iterator[Item]:
    builder, count = BatchBuilder(), 0

    def add(line: int, record: Json) -> Item | None:
        nonlocal count
        builder.add_record(record, line)
        count += 1
        return builder.take() if source.live or count % _RECORDS_PER_BATCH == 0 else None

    yield from (item for item in converted(source, add) if item is not None)
    yield builder.take()
