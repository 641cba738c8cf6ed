"""Clean stretches of a Parquet table in bulk.

Anything doubtful is declined and left to `rows.RowReader`, which explains it row by row. The two
must give the same samples for whatever this accepts.
"""

from datetime import UTC

import numpy as np
import polars as pl

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.records.batch import Batch, Subject
from pipeline.records.measurements import value_limit
from pipeline.records.times import epoch_column
from producers.readers.tables.rows import FOOTERS, RowReader

_BETWEEN = "\n"  # the cells of a route; no name holds it


class _RouteCodes:
    """Turns a column of route names into codes, looking each distinct name up once."""

    def __init__(self, table: RowReader) -> None:
        self._table, self._builder = table, table.builder
        self._book: list[Subject] | None = None
        self._codes = np.zeros(0, np.int32)

    def of(self, names: pl.Series) -> Ints:
        """Raises InputError for a name that is no route."""
        if self._book is not self._builder.book.routes:
            self._book, self._codes = self._builder.book.routes, np.zeros(0, np.int32)
            self._type = pl.Categorical(pl.Categories.random())
        # polars keeps its numbering of the names only while some column uses it.
        self._numbered = names.cast(self._type)
        index = self._numbered.to_physical().to_numpy()
        known = np.full(max(int(index.max()) + 1 - len(self._codes), 0), -1, np.int32)
        self._codes = np.append(self._codes, known)
        codes = self._codes.take(index)
        if codes.min() < 0:
            new, rows = np.unique(index[codes < 0], return_index=True)
            cells = names.gather(np.flatnonzero(codes < 0)[rows]).to_list()
            self._codes[new] = list(map(self._code, cells))
            codes = self._codes.take(index)
        return codes

    def _code(self, name: str) -> int:
        roles, cells = self._table.route_roles, name.split(_BETWEEN)
        if len(cells) != len(roles):
            raise InputError("a name has a line break")
        route = self._table.route(dict(zip(roles, map(str.strip, cells), strict=True)))
        return self._builder.code(route)


def _has_totals(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return False
    return cells.unique().str.to_lowercase().str.strip_chars(" :").is_in(list(FOOTERS)).any()


class PolarsReader:
    def __init__(self, table: RowReader) -> None:
        self._table = table
        self._codes = _RouteCodes(table)
        columns = table.columns
        self._is_plain = (
            table.is_plain
            and table.route_roles
            and table.numbers_are_epochs
            and not columns.outcome_columns
            and columns.time_of_day is None
        )

    def batch(self, frame: pl.DataFrame, first_line: int) -> Batch | None:
        dates, progress = self._table.dates, self._table.dates.progress
        batch = self._batch(frame, first_line)
        if batch is None:
            dates.progress = progress  # the rows will be read again
        return batch

    def _batch(self, frame: pl.DataFrame, first_line: int) -> Batch | None:
        columns = self._table.columns
        if not self._is_plain or frame.is_empty():
            return None
        names, *others = (frame[:, columns.at[role]] for role in self._table.route_roles)
        measured, leading = frame[:, columns.measurement], frame[:, 0]
        if names.dtype == pl.List(pl.String):
            names = names.list.join("|", ignore_nulls=False)
        if any(part.dtype != pl.String or part.has_nulls() for part in (names, *others)):
            return None
        if not measured.dtype.is_numeric() or (columns.at.get("ts") != 0 and _has_totals(leading)):
            return None
        for other in others:
            names = names + _BETWEEN + other
        values = measured.cast(pl.Float64).to_numpy(writable=True)
        if np.isinf(values).any():
            return None
        self._table.columns.to_measurements(values, self._table.options.timeouts)
        try:
            ts = (
                self._seconds(frame[:, columns.at["ts"]])
                if "ts" in columns.at
                else np.full(len(frame), np.nan)
            )
            codes = self._codes.of(names)
        except (InputError, pl.exceptions.PolarsError):
            return None
        if ts is None or np.fmax.reduce(np.abs(values)) > value_limit(columns.is_delay):
            return None
        builder, lines = self._table.builder, np.arange(first_line, first_line + len(frame))
        builder.add_batch(
            Batch.of(
                builder.book.routes, codes, values, ts, is_delay=columns.is_delay, origin=lines
            )
        )
        return builder.take()

    def _seconds(self, times: pl.Series) -> Floats | None:
        options = self._table.options
        if times.dtype.is_numeric():
            numbers = times.cast(pl.Float64)
            return None if numbers.is_nan().any() else epoch_column(numbers.to_numpy())
        if (
            times.dtype == pl.String
            and options.timezone is UTC
            and times.str.contains(r"^\d{4}-\d\d-\d\d").all()
        ):
            times = times.str.to_datetime(time_unit="us", time_zone="UTC")
        if isinstance(times.dtype, pl.Datetime) and (
            times.dtype.time_zone or options.timezone is UTC
        ):
            return epoch_column(times.dt.epoch("us").cast(pl.Float64).to_numpy() / 1e6)
        texts = times.cast(pl.String).fill_null("").str.strip_chars().to_list()
        return np.fromiter(map(self._table.dates.seconds, texts), np.float64, len(texts))
