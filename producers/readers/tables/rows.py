"""A table's rows as samples, one at a time and with every check."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath

from pipeline.errors import AmbiguityError, InputError
from pipeline.records.batch import Batch
from pipeline.records.measurements import BatchBuilder, check_probes, check_value
from pipeline.records.names import Route, quoted
from pipeline.records.numbers import NumberReader
from pipeline.records.pairs import Pair
from producers.readers.dates import COMPACT, DateReader
from producers.readers.io.source import Source
from producers.readers.options import MILLISECONDS_PER, ReadOptions
from producers.readers.results import Item, Skip
from producers.readers.tables.columns import UNIT_OF, Columns, find_columns, with_unit

log = logging.getLogger(__name__)

LOST = {"", "null", "none", "*", "timeout", "timed out", "lost"}
_FOOTERS = {"total", "totals", "grand total", "average"}
_WITH_UNIT = re.compile(rf"(.*\d)\s*({'|'.join(UNIT_OF)})")
_GROUPED_DIGITS = re.compile(r"\d+,\d+|\d{1,3}([,.' \u00a0\u202f]\d{3}){2,}([.,]\d+)?")
_SERIAL_DAY = re.compile(r"4\d{4}([.,]\d+)?")  # 2009 to 2036
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")


class _CommentedOutError(InputError):
    """A whole row behind a #. It is counted, since the # could be part of a name."""


def has_remarks(block: bytes) -> bool:
    """Whether the lines may hold a comment or end in a total, which only `RowReader` knows."""
    commented = b"#" in block and re.search(rb'(?m)^[ "]*#', block)
    return bool(commented) or any(word.encode() in block[-4000:].lower() for word in _FOOTERS)


def without_timeouts(batch: Batch, options: ReadOptions, to_ms: float = 1.0) -> Batch:
    """Applies --timeout-value to what a scanner has read and scaled."""
    for timeout in options.timeouts:
        batch.value[batch.value == timeout * to_ms] = math.nan
    return batch


class RowReader:
    """`first_rows` are a look ahead, to settle how numbers are written."""

    def __init__(
        self,
        source: Source,
        header: Sequence[str],
        first_rows: Sequence[Sequence[str]],
        delimiter: str,
        dates: DateReader,
    ) -> None:
        options = source.options
        try:
            self.columns = columns = find_columns(header, options)
            # Some exports give the units a row of their own, under the header.
            self._units_row = [cell.strip() for cell in first_rows[0]] if first_rows else []
            unit = "".join(self._units_row[columns.measurement :][:1]).strip("[]()").lower()
            if unit in UNIT_OF and columns.is_delay:
                self.columns = columns = with_unit(columns, unit, options)
            else:
                self._units_row = []
            if not columns.names_routes and "target" not in columns.at and not options.source:
                _check_one_series(header, first_rows, columns)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None
        self.header = [heading.strip() for heading in header]
        self.builder, self.dates = BatchBuilder(), dates
        cells = (row[columns.measurement] for row in first_rows if len(row) > columns.measurement)
        self.numbers = NumberReader(source.name, cells, delimiter, options.decimal)
        self.options, self._source = options, source
        source.zero_may_be_timeout = columns.holds_pings
        times = [
            row[columns.at["ts"]]
            for row in first_rows[:20]
            if len(row) > columns.at.get("ts", len(row))
        ]
        heading = header[columns.at["ts"]].lower() if "ts" in columns.at else ""
        if not options.dates and any(_SERIAL_DAY.fullmatch(cell) for cell in times[:1]):
            if "date" in heading:
                raise InputError(
                    f"{source.name}: the date {quoted(times[0])} looks like a spreadsheet's day "
                    "number; if it is, give --dates serial"
                )
            log.warning(
                "%s: times such as %s are read as seconds; "
                "if they are spreadsheet days, give --dates serial",
                source.name,
                times[0],
            )
        self.route_role = "links" if "links" in columns.at else "path"
        # Whether a row is just a route, a number and perhaps a time, which can be read in bulk.
        self.is_plain = columns.names_routes and not (
            columns.at.keys() >= {"delay_ms", "value"}
            or columns.at.keys() & {"probes", "unit"}
            or columns.time_of_day is not None
            or any(map(COMPACT.fullmatch, times))
        )
        self.numeric_times = any(re.fullmatch(r"\s*\d+([.,]\d+)?\s*", cell) for cell in times)
        # A table that names no route is one series, called after its file.
        self._series = (
            source.given_prober or PurePath(source.name).name.partition(".")[0] or "series"
        )

    def read(self, rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Item]:
        for line, row in rows:
            cells = [cell.strip() for cell in row]
            if not any(cells) or cells in (self.header, self._units_row):
                continue
            try:
                self._add(cells, line)
            except AmbiguityError as error:
                raise AmbiguityError(f"line {line} of {error}") from None
            except InputError as error:
                if isinstance(error, _CommentedOutError) or not cells[0].startswith(("#", "```")):
                    yield Skip(line, str(error))
        yield self.builder.take()

    def route(self, role: str, cell: str) -> Route:
        """The route that a cell of the `path` or `links` column names."""
        if role == "path":
            return cell.strip()
        return tuple(link.strip() for link in cell.split("|"))

    def _add(self, cells: list[str], line: int) -> None:
        columns, at = self.columns, self.columns.at
        last_needed = max(*at.values(), columns.time_of_day or 0)
        if len(cells) <= last_needed or any(cells[len(self.header) :]):
            raise InputError(f"the row has {len(cells)} cells, and the header {len(self.header)}")
        if cells[0].lower().rstrip(":") in _FOOTERS:
            raise InputError("the row is a total, not a measurement")
        roles = [role for role in ("delay_ms", "value") if role in at]
        role = next((role for role in roles if cells[at[role]]), roles[0])
        is_delay = role == "delay_ms"
        cell = cells[at[role]]
        if is_delay and "unit" in at and cell.lower() not in LOST:
            cell += cells[at["unit"]].lower()
        value = self._value(cell, is_delay)
        count = self.numbers.number(cells[at["probes"]] or "1") if "probes" in at else 1.0
        probes = check_probes(int(count) if count.is_integer() else count)
        route, ts = self._route(cells), self._ts(cells)
        if cells[0].startswith("#"):
            raise _CommentedOutError("the row is commented out")
        self.builder.add(route, value, ts, probes, is_delay, line)

    def _route(self, cells: list[str]) -> Route | Pair:
        at = self.columns.at
        for role in ("links", "path"):
            if role in at and cells[at[role]]:
                return self.route(role, cells[at[role]])
        if self.columns.names_routes:
            raise InputError("the row names no path or links")
        if "target" not in at:
            return ((cells[at["source"]] if "source" in at else "") or self._series,)
        source = cells[at["source"]] if "source" in at else ""
        return Pair.checked(source or self._source.prober(), cells[at["target"]])

    def _value(self, cell: str, is_delay: bool) -> float:
        if cell.lower() in LOST:
            return math.nan
        scale = self.columns.to_ms if is_delay else 1.0
        if is_delay and (match := _WITH_UNIT.fullmatch(cell[:100])):
            cell, scale = match[1], MILLISECONDS_PER[UNIT_OF[match[2]]]
        number = self.numbers.number(cell)
        if number in self.options.timeouts or (is_delay and self.columns.marks_failure(number)):
            return math.nan
        return check_value(number * scale, is_delay)

    def _ts(self, cells: list[str]) -> float:
        if "ts" not in self.columns.at:
            return math.nan
        text = cells[self.columns.at["ts"]]
        if self.columns.time_of_day is not None:
            text = f"{text} {cells[self.columns.time_of_day]}".strip()
        if _GROUPED_DIGITS.fullmatch(text):
            text = repr(self.numbers.number(text))
        elif _ROUNDED.fullmatch(text):
            raise InputError(f"the time {quoted(text)} has been rounded by a spreadsheet")
        return self.dates.seconds(text)


def _check_one_series(
    header: Sequence[str], rows: Sequence[Sequence[str]], columns: Columns
) -> None:
    """Averaging several routes into one series would be a silent misreading."""
    for index, heading in enumerate(header):
        naming = "." if re.search(r"(?i)(\b|_)id$", heading) else r"[^\W\d]|\d\.\d+\."
        cells = {row[index] for row in rows if len(row) > index and re.search(naming, row[index])}
        if len(cells) > 1 and index not in (*columns.at.values(), columns.time_of_day):
            raise InputError(
                f"no column names the route. If {quoted(heading)} does, give --column path=NAME, "
                "links=NAME or target=NAME; if this is one series, name it with --source"
            )
