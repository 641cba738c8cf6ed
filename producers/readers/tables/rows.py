"""A table's rows as samples, one at a time and with every check."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import PurePath

from pipeline.errors import AmbiguityError, InputError
from pipeline.records.batch import Batch
from pipeline.records.measurements import BatchBuilder, check_value
from pipeline.records.names import Route, printable, quoted
from pipeline.records.numbers import NumberReader
from pipeline.records.pairs import Pair
from producers.readers.dates import COMPACT, DateReader
from producers.readers.io.source import Source
from producers.readers.results import Item, Skip
from producers.readers.tables.cells import Row
from producers.readers.tables.columns import (
    Columns,
    described,
    find_columns,
    is_other_header,
    with_unit,
)
from producers.readers.tables.delays import has_unit, without_unit
from producers.readers.tables.headings import UNIT_OF, is_host, words_of
from producers.readers.tables.hops import HopRows, hop_of_row
from producers.readers.tables.outcomes import Outcomes, means_lost

log = logging.getLogger(__name__)

FOOTERS = {"total", "totals", "grand total", "average"}
_SPEED = re.compile(r"(?i)bps|download|upload|speed|bandwidth")
_RULE = re.compile(r"[:+]?[-=]{3,}[-=+:]*|:-+:?|-+:")  # under a header, in Markdown or a box
_GROUPED_DIGITS = re.compile(r"\d+,\d+|\d{1,3}([,.' \u00a0\u202f]\d{3}){2,}([.,]\d+)?")
_SERIAL_DAY = re.compile(r"4\d{4}([.,]\d+)?")  # 2009 to 2036
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")


class _CommentedOutError(InputError):
    """A whole row behind a #. It is counted, since the # could be part of a name."""


def is_total(first_cell: str) -> bool:
    return first_cell.lower().rstrip(":") in FOOTERS


def cell_text(value: object) -> str:
    """A typed cell as a CSV would hold it."""
    if isinstance(value, list):
        return "|".join(map(cell_text, value))
    if isinstance(value, timedelta):
        return f"{value / timedelta(milliseconds=1)} ms"
    if isinstance(value, float):  # data frames mark a missing number with NaN
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def tell_columns(
    source: Source, columns: Columns, header: Sequence[str], rows: Sequence[Sequence[str]]
) -> None:
    cells = (row[columns.measurement] for row in rows[:20] if len(row) > columns.measurement)
    unit_is_known = bool(source.options.unit) or columns.to_ms != 1 or any(map(has_unit, cells))
    if remark := described(columns, header, unit_is_known):
        log.info("%s", printable(f"{source.name}: {remark}"))


class RowReader:
    """`first_rows` are a look ahead, to settle how numbers are written."""

    def __init__(
        self,
        source: Source,
        header: Sequence[str],
        first_rows: Sequence[Sequence[str]],
        delimiter: str,
        dates: DateReader,
        quiet: bool = False,
    ) -> None:
        options = source.options
        try:
            self.columns = columns = find_columns(header, options, first_rows)
            # Some exports give the units a row of their own, under the header.
            self._units_row = [cell.strip() for cell in first_rows[0]] if first_rows else []
            unit = "".join(self._units_row[columns.measurement :][:1]).strip("[]()").lower()
            if unit in UNIT_OF and columns.is_delay:
                self.columns = columns = with_unit(columns, unit, options)
            else:
                self._units_row = []
            named = columns.targets or columns.at.keys() & {"path", "links", "target", "hop"}
            if not named and not options.source:
                _check_one_series(header, first_rows, columns)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None
        self.header = [heading.strip() for heading in header]
        self.builder, self.dates = BatchBuilder(), dates
        if not quiet:
            tell_columns(source, columns, self.header, first_rows)
        # As RIPE Atlas's own results name them.
        is_atlas = "source" in columns.at and "prb" in words_of(header[columns.at["source"]])
        self._source_prefix = "probe-" if is_atlas else ""
        self._skipped_words = -1  # the line of the last skipped row that had no figure
        whole_rows = [row for row in first_rows if len(row) >= len(header)]
        self.outcomes = Outcomes(source.name, header, columns, whole_rows)
        self.hops = HopRows()
        self._speed_tests = _speed_test_columns(header, whole_rows, columns)
        cells = (row[columns.measurement] for row in first_rows if len(row) > columns.measurement)
        self.numbers = NumberReader(source.name, cells, delimiter, options.decimal)
        self.options, self._source = options, source
        source.zero_may_be_timeout |= columns.holds_pings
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
        routes: list[str] = [role for role in ("links", "path") if role in columns.at]
        self.route_roles = routes or [role for role in ("source", "target") if role in columns.at]
        # Whether each row has one measurement, in one column and one unit, as bulk reading needs.
        self.is_plain = not (
            columns.at.keys() >= {"delay_ms", "value"}
            or columns.at.keys() & {"unit", "hop"}
            or columns.targets
            or self._speed_tests
        )
        self.numbers_are_epochs = not (
            options.dates == "serial" or any(map(COMPACT.fullmatch, times))
        )
        # A table that names no route is one series, called after its file.
        self._series = (
            source.given_prober or PurePath(source.name).name.partition(".")[0] or "series"
        )

    def read(self, rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Item]:
        yield from self.add_rows(rows)
        yield from self.take()

    def add_rows(self, rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Skip]:
        for line, row in rows:
            cells = [cell.strip() for cell in row]
            if not any(cells) or cells in (self.header, self._units_row):
                continue
            try:
                self.add(cells, line)
            except AmbiguityError as error:
                raise AmbiguityError(f"line {line} of {error}") from None
            except InputError as error:
                is_rule = all(map(_RULE.fullmatch, filter(None, cells)))
                self._check_no_header(cells, line, is_rule)
                if is_rule:
                    continue
                if isinstance(error, _CommentedOutError) or not cells[0].startswith(("#", "```")):
                    yield Skip(line, str(error))

    def _check_no_header(self, cells: list[str], line: int, is_rule: bool) -> None:
        """Joined files each bring a header, and so does each table of a report."""
        is_underlined = is_rule and len(cells) > 1 and self._skipped_words == line - 1
        if is_underlined or is_other_header(cells, self.header, self.options):
            raise AmbiguityError(
                f"{self._source.name}, line {line - is_underlined}: a second header has other "
                "columns, another order or another unit; split the file there"
            )
        if len(cells) > 1 and not (is_rule or any(cell[:1].isdigit() for cell in cells)):
            self._skipped_words = line

    def add_batch(self, batch: Batch) -> None:
        """Add rows that were read in bulk."""
        self.dates.note(batch.ts)
        self.builder.add_batch(batch)

    def take(self) -> Iterator[Item]:
        yield from self.hops.take(at_end=False)
        yield self.builder.take()

    def route(self, cells: Mapping[str, str]) -> Route | Pair:
        """The route that a row's cells name, by their roles."""
        if links := cells.get("links"):
            return tuple(map(str.strip, links.split("|")))
        if path := cells.get("path"):
            return path
        if self.columns.names_routes:
            raise InputError("the row names no path or links")
        if "target" not in cells:
            return (cells.get("source") or self._series,)
        source = self._source_prefix + cells["source"] if cells.get("source") else None
        return Pair.checked(source or self._source.prober(), cells["target"])

    def add(self, cells: list[str], line: int) -> None:
        columns, at = self.columns, self.columns.at
        count, width = len(cells), len(self.header)
        if count < width:
            cells = cells + [""] * (width - count)
        is_cut_short = count <= columns.last_needed and not self._ends_at_failure(cells, count)
        if is_cut_short:
            raise InputError(f"the row has {count} cells, and the header {width}")
        if any(cells[width:]):
            raise InputError(
                f"the row has {count} cells, and the header {width}; "
                "add the missing heading, or quote a cell that holds the delimiter"
            )
        if is_total(cells[0]):
            raise InputError("the row is a total, not a measurement")
        named = {role: cells[index] for role, index in at.items()}
        is_delay = columns.is_delay and bool(named["delay_ms"] or not named.get("value"))
        cell = named["delay_ms" if is_delay else "value"]
        if not cell and any(cells[i] for i in self._speed_tests if i < len(cells)):
            raise InputError("the row is a speed test, not a probe")
        if is_delay and "unit" in at and not means_lost(cell, is_delay):
            cell += named["unit"].lower()
        samples = [
            (self._column_route(named, target), self.value(cells[index], True, to_ms))
            for index, (target, to_ms) in columns.targets.items()
        ] or [(self.route(named), self.value(cell, is_delay, columns.to_ms))]
        ts = self.dates.seconds(self.time_text(cells))
        if cells[0].startswith("#"):
            raise _CommentedOutError("the row is commented out")
        for route, value in samples:
            answered, lost = self.outcomes.counts(cells, route, not math.isnan(value))
            if "hop" in at:
                ends = named.get("source", ""), named.get("target", "")
                hop = hop_of_row(named["address"], value, answered, lost)
                self.hops.add(line, ts, ends, int(self.numbers.number(named["hop"])), hop)
                continue
            if answered:
                self.builder.add(route, value, ts, answered, is_delay, line)
            if lost:
                self.builder.add(route, math.nan, ts, lost, is_delay, line)

    def _ends_at_failure(self, cells: list[str], count: int) -> bool:
        """A script may write no more of a row once it has said that the probes failed."""
        columns = self.columns
        left_off = {index for index in columns.at.values() if index >= count}
        return (
            count - 1 in columns.outcome_columns
            and left_off <= {columns.measurement, *columns.outcome_columns}
            and self.outcomes.all_failed(cells)
        )

    def _column_route(self, cells: dict[str, str], name: str) -> Route | Pair:
        """A column that is called after neither a host nor a prober's target is a link."""
        is_ping = is_host(name) or "source" in cells or self._source.given_prober
        return self.route(cells | {"target": name}) if is_ping else (name,)

    def value(self, cell: str, is_delay: bool, to_ms: float) -> float:
        if means_lost(cell, is_delay):
            return math.nan
        scale = to_ms if is_delay else 1.0
        if is_delay:
            cell, scale = without_unit(cell, scale)
        # A timer of whole milliseconds writes "<1".
        number = 0.5 if is_delay and cell == "<1" else self.numbers.number(cell)
        if number in self.options.timeouts or (is_delay and self.columns.marks_failure(number)):
            return math.nan
        return check_value(number * scale, is_delay)

    def time_text(self, cells: Row) -> str:
        if "ts" not in self.columns.at:
            return ""
        text = cells[self.columns.at["ts"]]
        if self.columns.time_of_day is not None:
            text = f"{text} {cells[self.columns.time_of_day]}".strip()
        if _GROUPED_DIGITS.fullmatch(text):
            text = repr(self.numbers.number(text))
        elif _ROUNDED.fullmatch(text):
            raise InputError(f"the time {quoted(text)} has been rounded by a spreadsheet")
        return text


def _speed_test_columns(
    header: Sequence[str], rows: Sequence[Sequence[str]], columns: Columns
) -> list[int]:
    """Columns that are filled only in rows of their own, where no delay is no loss."""
    return [
        index
        for index, heading in enumerate(header)
        if _SPEED.search(heading)
        and not any(row[index].strip() and row[columns.measurement].strip() for row in rows)
    ]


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
