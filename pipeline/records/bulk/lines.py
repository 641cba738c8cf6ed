"""From a block's cells to a sample for each line. A line in any doubt is declined."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.records.batch import Batch, Subject
from pipeline.records.bulk.hours import times_by_hour
from pipeline.records.bulk.scanner import TEXT, Cells
from pipeline.records.bulk.words import DECLINED, Words
from pipeline.records.measurements import BatchBuilder, value_limit
from pipeline.records.times import in_seconds, latest_plausible


class Scanned(NamedTuple):
    batch: Batch  # a row for every line; that of a line which does not fit means nothing
    fits: Bools
    line_starts: Ints


class RouteCodes:
    """`route_of` reads a route's cells the first time that they come, and may raise ValueError."""

    def __init__(self, builder: BatchBuilder, route_of: Callable[..., Subject]) -> None:
        self._builder, self._book = builder, builder.book.routes
        self._words = Words(lambda *cells: builder.code(route_of(*cells)), lasting=True)

    def current(self) -> tuple[list[Subject], Words]:
        """The builder's routes, and the words that mean their codes."""
        if self._book is not self._builder.book.routes:
            self._book = self._builder.book.routes
            self._words.forget()
        return self._book, self._words


class Lines:
    """Each method reads a column, and takes the lines that it cannot read out of `fits`."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.fits = cells, cells.fits

    def decline(self, lines: Bools) -> None:
        self.fits &= ~lines

    def words(self, words: Words, fields: Sequence[int], where: Bools | bool = True) -> Floats:
        """The meaning of these cells together; 0 for the other lines."""
        column = np.zeros(len(self.fits))
        self._fill(column, words, fields, self.fits & where)
        return column

    def values(self, words: Words, field: int, is_delay: bool) -> Floats:
        column: Floats = self.cells.numbers[field].copy()
        self._fill(column, words, [field], self.fits & (self.cells.kinds[field] == TEXT))
        self.decline(np.abs(column) > value_limit(is_delay))
        return column

    def times(self, words: Words, fields: Sequence[int]) -> Floats:
        if not fields:
            return np.full(len(self.fits), np.nan)
        column = in_seconds(self.cells.numbers[fields[0]].copy())
        is_text = self.fits & (self.cells.kinds[fields[0]] == TEXT)
        if is_text.any():
            column[is_text] = times_by_hour(self.cells, words, fields, np.flatnonzero(is_text))
            self._fill(column, words, fields, is_text & np.isnan(column))
        self.decline((column < 0) | (column > latest_plausible()))
        return column

    def scanned(
        self,
        routes: RouteCodes,
        fields: Sequence[int],
        value: Floats,
        ts: Floats,
        is_delay: bool,
        first_line: int,
    ) -> Scanned:
        book, words = routes.current()
        code = self.words(words, fields).astype(np.int32)
        numbers = np.arange(first_line, first_line + len(code))
        batch = Batch.of(book, code, value, ts, is_delay=is_delay, origin=numbers)
        return Scanned(batch, self.fits, self.cells.line_starts)

    def _fill(self, column: Floats, words: Words, fields: Sequence[int], where: Bools) -> None:
        if len(lines := np.flatnonzero(where)):
            meanings = words.meanings(self.cells.text, self.cells.spans, fields, lines)
            declined = lines[meanings == DECLINED]
            column[lines] = meanings
            column[declined], self.fits[declined] = 0, False
