"""A file's JSON Lines in bulk. Each shape is read just as `FileBuilder` reads one record of it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from pipeline.arrays import Floats, Json
from pipeline.errors import InputError
from pipeline.records.batch import Subject
from pipeline.records.bulk.json_records import BulkRecords, OtherFields, is_batch, plain_reader
from pipeline.records.bulk.json_shapes import BlockReader, JsonScanner, Shape
from pipeline.records.bulk.lines import Lines
from pipeline.records.bulk.scanner import MOMENT, NUMBER, Layout
from pipeline.records.bulk.words import DECLINED
from pipeline.records.notices import is_plain_notice
from pipeline.records.pairs import is_plain_announcement
from pipeline.records.probes import DETAIL_FIELDS
from producers.readers.tables.bulk_rows import BulkRows, only_reading, seconds
from producers.readers.tables.columns import Columns
from producers.readers.tables.file_records import FileBuilder, measurement
from producers.readers.tables.rows import RowReader, cell_text


def scanner(builder: FileBuilder) -> JsonScanner:
    return JsonScanner(partial(_reader, builder), partial(_standard_reader, builder))


def _is_standard(builder: FileBuilder, shape: Shape) -> bool:
    return is_plain_announcement(shape.example) or builder.is_standard(shape.example)


def _standard_reader(builder: FileBuilder, shape: Shape) -> BlockReader | None:
    """How any other shape is read may depend on the lines before it."""
    return plain_reader(builder, shape) if _is_standard(builder, shape) else None


def _reader(builder: FileBuilder, shape: Shape) -> BlockReader | None:
    if _is_standard(builder, shape):
        return plain_reader(builder, shape)
    if is_plain_notice(shape.example):
        return None
    try:
        columns = builder.columns_of(shape.keys)
    except InputError:
        return None
    if builder.is_row(shape.example):
        table = builder.tables.get(shape.keys)
        if not table or not table.is_plain or table.numbers.mark == ",":
            return None
        return BulkRows(table, _JsonRows(shape, table)).read
    at = columns.at
    if "unit" in at or "probes" in at or at.keys() >= {"delay_ms", "value"} or is_batch(shape, at):
        return None
    return _OwnKeys(builder, shape, columns).read


class _OwnKeys(BulkRecords):
    """Records of one sample each, with a table's column names."""

    def __init__(self, builder: FileBuilder, shape: Shape, columns: Columns) -> None:
        at = dict(columns.at)
        if columns.time_of_day is not None:
            at["time of day"] = columns.time_of_day
        at |= {key: shape.keys.index(key) for key in ("flow", *DETAIL_FIELDS) if key in shape.keys}
        super().__init__(builder, shape, at)
        self._builder, self._columns = builder, columns
        self._timeouts = builder.source.options.timeouts
        builder.source.zero_may_be_timeout |= columns.holds_pings

    def _measurements(self, lines: Lines) -> Floats:
        self._columns.to_measurements(lines.cells.numbers[self._figure], self._timeouts)
        return super()._measurements(lines)

    def _seconds(self, lines: Lines) -> Floats:
        return seconds(lines, self._builder.dates, self._times, self._time)

    def _value_of(self, value: Any) -> float:
        columns = self._columns if self._is_delay else None
        return super()._value_of(measurement(value, columns, self._timeouts))

    def _time_of(self, *values: Any) -> float:
        if values == (None,):
            return math.nan
        if not all(value and isinstance(value, str) for value in values):
            return DECLINED
        return only_reading(self._builder.dates, " ".join(values))

    def _route_of(self, named: Json) -> Subject:
        self._builder.name_route(named, self._columns, named.get("flow"))
        return super()._route_of(named)


class _JsonRows:
    """The syntax of a table whose rows are records."""

    def __init__(self, shape: Shape, table: RowReader) -> None:
        self._shape, columns = shape, table.columns
        used = {columns.at[role] for role in table.route_roles}
        used |= {columns.measurement, *columns.time_columns, *columns.outcome_columns}
        self._others = OtherFields(shape, used)

    def layout(self, table: RowReader, fields: Sequence[int]) -> Layout:
        kinds = [NUMBER if field in self._others else kind for field, kind in enumerate(fields)]
        for field in table.columns.time_columns:
            if not self._shape.holds(field, str):  # a date outside quotes is no JSON
                kinds[field] &= ~MOMENT
        return Layout(self._shape.texts, kinds)

    def text(self, field: int, cell: str) -> str:
        return cell_text(self._shape.value(field, cell))

    def check(self, lines: Lines) -> None:
        self._others.check(lines)
