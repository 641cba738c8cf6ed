"""A table's rows in bulk. Whatever is not a plain figure gets its meaning from `RowReader`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pipeline.arrays import Floats
from pipeline.records.bulk.lines import Lines, RouteCodes, Scanned
from pipeline.records.bulk.scanner import MOMENT, NUMBER, TEXT, ZONELESS_MOMENT, Layout, scan
from pipeline.records.bulk.words import DECLINED, Words
from pipeline.records.names import Route
from pipeline.records.pairs import Pair
from producers.readers.dates import DateReader
from producers.readers.tables.cells import split_row
from producers.readers.tables.rows import FOOTERS, RowReader, is_total

# The first bytes of a cell that may be a comment or a total, once it is stripped.
_INITIALS = "#" + "".join(word[0] + word[0].upper() for word in FOOTERS)
_MAY_BE_REMARK = np.array([chr(b) in _INITIALS or not ord(" ") < b < 128 for b in range(256)])


class Syntax(Protocol):
    """How a table's rows are written."""

    def layout(self, table: RowReader, fields: Sequence[int]) -> Layout: ...

    def text(self, field: int, cell: str) -> str: ...

    def check(self, lines: Lines) -> None:
        """Decline the lines that fit the layout, and yet are no rows."""


class Delimited(NamedTuple):
    delimiter: str

    def layout(self, table: RowReader, fields: Sequence[int]) -> Layout:
        between, mark = self.delimiter.encode(), (table.numbers.mark or ".").encode()
        texts = [b"", *[between] * (len(fields) - 1), b"\n"]
        return Layout(texts, fields, between, mark, len(fields) - 1 - table.columns.last_needed)

    def text(self, field: int, cell: str) -> str:
        return split_row(cell, self.delimiter)[0].strip()

    def check(self, lines: Lines) -> None:
        """Any text is a cell."""


class BulkRows:
    """For a table whose rows are each one measurement."""

    def __init__(self, table: RowReader, syntax: Syntax) -> None:
        self._table, self._syntax = table, syntax
        columns, at = table.columns, table.columns.at
        self._route = [at[role] for role in table.route_roles]
        self._time, self._outcome = columns.time_columns, columns.outcome_columns
        fields = [TEXT] * len(table.header)
        fields[columns.measurement] = NUMBER
        if len(self._time) == 1:
            fields[at["ts"]] = MOMENT | NUMBER if table.numbers_are_epochs else MOMENT
        self._layout = syntax.layout(table, fields)

        self._routes = RouteCodes(table.builder, self._route_of)
        self._remarks = self._words([0], _unless_remark)
        self._values = self._words([columns.measurement], self._value_of)
        self._times = self._words(self._time, self._time_of)
        self._outcomes = self._words(self._outcome, self._probes_of)

    def read(self, block: bytes, first_line: int) -> Scanned | None:
        if not (cells := scan(block, self._layout)):
            return None
        lines, columns = Lines(cells), self._table.columns
        self._syntax.check(lines)
        if (is_text := cells.kinds[0] == TEXT).any():
            starts = cells.spans[0, :, 0]
            initials = cells.text.take(starts + (cells.text.take(starts) == ord('"')))
            lines.words(self._remarks, [0], is_text & _MAY_BE_REMARK.take(initials))
        columns.to_measurements(cells.numbers[columns.measurement], self._table.options.timeouts)
        value = lines.values(self._values, columns.measurement, columns.is_delay)
        ts = seconds(lines, self._table.dates, self._times, self._time)
        if not (columns.names_routes or "target" in columns.at):
            lines.decline(np.isnan(value) & np.isnan(ts))  # the row may be empty
        scanned = lines.scanned(self._routes, self._route, value, ts, columns.is_delay, first_line)
        if self._outcome:
            probes = lines.words(self._outcomes, self._outcome)
            scanned.batch.probes[:] = np.abs(probes)
            scanned.batch.value[probes < 0] = math.nan
        return scanned

    def _words(self, fields: Sequence[int], meaning: Callable[[dict[int, str]], float]) -> Words:
        def row(cells: Sequence[str]) -> dict[int, str]:
            return dict(zip(fields, map(self._syntax.text, fields, cells), strict=True))

        return Words(lambda *cells: meaning(row(cells)))

    def _route_of(self, *cells: str) -> Route | Pair:
        texts = map(self._syntax.text, self._route, cells)
        return self._table.route(dict(zip(self._table.route_roles, texts, strict=True)))

    def _value_of(self, row: Mapping[int, str]) -> float:
        columns = self._table.columns
        return self._table.value(row[columns.measurement], columns.is_delay, columns.to_ms)

    def _time_of(self, row: Mapping[int, str]) -> float:
        text = self._table.time_text(row)
        return only_reading(self._table.dates, text) if text else math.nan

    def _probes_of(self, row: Mapping[int, str]) -> float:
        """Negative if they were all lost. A row that lost only some is two samples."""
        outcomes = self._table.outcomes
        if outcomes.share(row):  # its rounding is carried from row to row
            return DECLINED
        answered, lost = outcomes.counts(row, None, answered=True)
        return DECLINED if answered and lost else answered - lost


def seconds(lines: Lines, dates: DateReader, words: Words, fields: Sequence[int]) -> Floats:
    """The lines' times, in the log's zone where they give none."""
    if fields and dates.is_local:
        numbers = lines.cells.numbers[fields[0]]
        local = lines.fits & (lines.cells.kinds[fields[0]] == ZONELESS_MOMENT)
        numbers[local] = dates.from_wall_clock(numbers[local])
        lines.decline(np.isnan(numbers))
    return lines.times(words, fields)


def only_reading(dates: DateReader, text: str) -> float:
    """A time in the hour that comes twice depends on the rows before it."""
    first, second = dates.readings(text)
    return first if first == second else DECLINED


def _unless_remark(row: Mapping[int, str]) -> float:
    return DECLINED if row[0].startswith("#") or is_total(row[0]) else 0.0
