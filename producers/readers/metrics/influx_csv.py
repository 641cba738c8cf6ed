"""InfluxDB's CSV: from Flux, with a row or a column for each field, or from InfluxQL."""

import csv
import math
import re
from collections.abc import Iterator
from contextlib import suppress

from pipeline.errors import AmbiguityError, InputError
from producers.readers.dates import DateReader
from producers.readers.io.source import Source
from producers.readers.metrics.points import Point, labels_of
from producers.readers.metrics.sampler import sampled
from producers.readers.results import Item, Skip
from producers.readers.tables import delimited

_FLUX = re.compile(r'"?#(?:group|datatype|default)"?[,;\t]|(?:"")?[,;\t]?"?result"?[,;\t]"?table\b')
_INFLUXQL = re.compile(r"name,(?:tags,)?time,.*\baverage_response_ms\b")
_NOT_OF_THE_SERIES = {"", "result", "table", "_start", "_stop"}
_NUMERIC_TYPES = ("double", "long", "unsignedLong")


def detect(head: str) -> bool:
    return bool(_FLUX.match(head.lstrip("\r\n")) or _INFLUXQL.match(head))


def read(source: Source) -> Iterator[Item]:
    if "_value" in source.options.columns.values():  # the flags describe it as a plain table
        return delimited.read(source)
    return sampled(source, _points(source))


def _points(source: Source) -> Iterator[Point | Skip | None]:
    dates = DateReader(source.name, source.options, source.head)
    delimiter = ""
    header: list[str] = []
    notes: dict[str, list[str]] = {}
    for number, line in source.lines():
        if line is None:
            yield None
            continue
        delimiter = delimiter or max(",;\t", key=line.count)
        try:
            cells = next(csv.reader([line], delimiter=delimiter))
            if not any(cells):
                continue
            if cells[0].startswith("#"):
                notes, header = ({} if header else notes) | {cells[0]: cells[1:]}, []
                continue
            cells = cells[1:] if cells[0] == "" else cells  # the annotations' own column
            if not header or _is_header(cells):
                notes, header = {} if header else notes, cells
            else:
                yield _point(number, *_row(header, cells, notes), dates)
        except AmbiguityError:
            raise
        except (InputError, csv.Error) as error:
            yield Skip(number, str(error))


def _is_header(cells: list[str]) -> bool:
    return cells[:2] in (["result", "table"], ["name", "time"], ["name", "tags"])


def _row(
    header: list[str], cells: list[str], notes: dict[str, list[str]]
) -> tuple[dict[str, str], dict[str, str]]:
    """Each column's cell, and its type where that is known."""
    if header[0] == "error":
        raise InputError(f"the query had failed: {cells[0]}")
    if len(cells) == len(header) - 1 and header[0] == "result":  # its empty cell went with a tab
        cells = ["", *cells]
    if len(cells) != len(header):
        raise InputError(f"the row has {len(cells)} cells, and the header {len(header)}")
    defaults = dict(zip(header, notes.get("#default", ()), strict=False))
    row = {
        name: cell or defaults.get(name, "")
        for name, cell in zip(header, cells, strict=True)
        if name not in _NOT_OF_THE_SERIES
    }
    return row, dict(zip(header, notes.get("#datatype", ()), strict=False))


def _point(line: int, row: dict[str, str], types: dict[str, str], dates: DateReader) -> Point:
    ts = dates.seconds(row.pop("_time", "") or row.pop("time", ""))
    row |= dict(re.findall(r"([^,=]+)=([^,]*)", row.pop("tags", "")))
    fields = {}
    if "_value" in row:
        field, value = row.pop("_field", "value"), row.pop("_value")
        name = row.get("_measurement", field) if field == "value" else field
        fields[name] = _number(value)
    else:
        for name, cell in list(row.items()):
            if types[name] in _NUMERIC_TYPES if name in types else not math.isnan(_number(cell)):
                fields[name] = _number(row.pop(name))
    return Point(line, ts, labels_of(row), fields)


def _number(cell: str) -> float:
    with suppress(ValueError):
        return float(cell.replace(",", "."))
    return math.nan
