"""A matrix of delays: a row for each source, and a column for each target."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile

from pipeline.errors import AmbiguityError, InputError
from pipeline.records.measurements import BatchBuilder, check_value
from pipeline.records.names import printable, quoted
from pipeline.records.numbers import NumberReader
from pipeline.records.pairs import Pair
from producers.readers.io.source import Source
from producers.readers.options import MILLISECONDS_PER
from producers.readers.results import Item, Skip
from producers.readers.tables.cells import DELIMITERS, split_row
from producers.readers.tables.columns import TITLE_LINES, header_score
from producers.readers.tables.delays import without_unit
from producers.readers.tables.headings import split_unit
from producers.readers.tables.outcomes import NO_DELAY, tells_of_failure
from producers.readers.tables.rows import is_total

log = logging.getLogger(__name__)

Row = Sequence[str]

_NUMBER = re.compile(r"(-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?) ?(?:[mµnu]?s)?")
_RULE = re.compile(r"[-:=+]{3,}")
_UNMEASURED = NO_DELAY - {"lost", "*", "inf", "+inf", "infinity", "∞"} | {"x"}


def detect(head: str) -> bool:
    return is_matrix(_first_rows(head)[1])


def read(source: Source) -> Iterator[Item]:
    delimiter, ahead = _first_rows(source.head())
    rows = ((number, _split(line, delimiter)) for number, line in source.lines() if line)
    return read_rows(source, rows, ahead, delimiter)


def is_matrix(rows: Sequence[Row]) -> bool:
    """Its rows are named as its columns are, or each row is least where it meets its own column."""
    first, *body = _body(rows) or [[]]
    if len(first) < 2 or not body:
        return False
    if _has_row_names(first, body[0]):
        names = {row[0].casefold() for row in body}
        in_header = names.intersection(map(str.casefold, first))
        return len(names) == len(body) > 1 and 2 * len(in_header) > len(names)
    if not _is_header(first):
        body = [first, *body]
    elif header_score(first):
        return False
    is_square = len(body) == len(first) or 5 <= len(body) < len(first)  # perhaps only its start
    return is_square and len(first) > 2 and all(map(_is_least, body, range(len(body))))


def read_rows(
    source: Source, rows: Iterable[tuple[int, Row]], ahead: Sequence[Row], delimiter: str
) -> Iterator[Item]:
    first, *body = _body(ahead) or [[]]
    if not body:
        raise InputError(f"{source.name}: a matrix needs at least two rows")
    is_named = _has_row_names(first, body[0])
    has_header = is_named or _is_header(first)
    has_corner = is_named and not (first[0] and len(first) == len(body[0]) - 1)
    targets = first[has_corner:] if has_header else [f"node-{n + 1}" for n in range(len(first))]
    spellings = {target.casefold(): target for target in targets}
    unit = source.options.unit or (split_unit(f"in {first[0]}")[1] if has_corner else None) or "ms"
    figures = (cell for row in body for cell in row[is_named:])
    cells = _Cells(source, NumberReader(source.name, figures, delimiter, source.options.decimal))
    log.info("%s: took it as a matrix in %s, from row to column", printable(source.name), unit)
    tidied = ((line, _tidy(row)) for line, row in rows)
    entries = (entry for entry in dropwhile(lambda entry: entry[1] != first, tidied) if entry[1])
    if has_header:
        next(entries, None)
    for place, (line, row) in enumerate(entries):
        if not is_named and place >= len(targets):
            raise InputError(f"{source.name}, line {line}: the rows need names, or one per column")
        name, delays = (row[0], row[1:]) if is_named else (targets[place], row)
        name = name if name in targets else spellings.get(name.casefold(), name)
        # Between spaces, a gap would shift the cells after it. A lower triangle has none.
        has_gaps = delimiter == " " and len(delays) not in (len(targets), place, place + 1)
        if is_total(name) or name.count('"') % 2:
            yield Skip(line, f"{quoted(name)} is no source")
        elif has_gaps or any(delays[len(targets) :]):
            yield Skip(line, f"the row has {len(delays)} delays for {len(targets)} columns")
        elif not (has_header and row == first):
            yield from cells.read(line, name, zip(targets, delays, strict=False), unit)


class _Cells:
    def __init__(self, source: Source, numbers: NumberReader) -> None:
        self._timeouts, self._numbers = source.options.timeouts, numbers
        self._builder = BatchBuilder()

    def read(
        self, line: int, name: str, cells: Iterable[tuple[str, str]], unit: str
    ) -> Iterator[Item]:
        for target, cell in cells:
            try:
                if target == name or is_total(target):
                    continue
                if (delay := self._delay(cell, unit)) is not None:
                    self._builder.add(Pair.checked(name, target), delay, origin=line)
            except AmbiguityError:
                raise
            except InputError as error:
                yield Skip(line, f"under {quoted(target)}, {error}")
        yield self._builder.take()

    def _delay(self, cell: str, unit: str) -> float | None:
        """NaN for a lost probe, and None for a pair that was not measured."""
        if tells_of_failure(cell) or cell.lower() in NO_DELAY - _UNMEASURED:
            return math.nan
        if cell.lower() in _UNMEASURED:
            return None
        figure, to_ms = without_unit(cell, MILLISECONDS_PER[unit])
        if (number := self._numbers.number(figure)) in self._timeouts:
            return math.nan
        return check_value(number * to_ms, True) if number > 0 else None


def _first_rows(head: str) -> tuple[str, list[Row]]:
    lines = head.split("\n", TITLE_LINES)
    lines = lines[:-1] if len(lines) > TITLE_LINES or len(head) > 60_000 else lines  # may be cut
    shared = [mark for mark in reversed(DELIMITERS) if sum(mark in line for line in lines) > 1]
    delimiter = shared[0] if shared else " "
    return delimiter, [_split(line.strip(), delimiter) for line in lines]


def _split(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        return line.split()
    return split_row(line.strip("|") if delimiter == "|" else line, delimiter)


def _tidy(row: Row) -> Row:
    """Nothing is left of an empty row, a rule or a comment."""
    cells = [cell.strip() for cell in row]
    if not any(cells) or cells[0].startswith("# ") or all(map(_RULE.fullmatch, cells)):
        return []
    return cells


def _body(rows: Sequence[Row]) -> list[Row]:
    """Less any titles, which fill one cell."""
    filled = filter(None, map(_tidy, rows))
    return list(dropwhile(lambda row: sum(map(bool, row)) < 2, filled))


def _is_cell(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) or text.lower() in NO_DELAY | _UNMEASURED


def _is_header(row: Row) -> bool:
    return not all(map(_is_cell, row))


def _has_row_names(header: Row, row: Row) -> bool:
    return not _is_cell(row[0]) or (not header[0] and bool(row[0]) and row[0] in header)


def _is_least(row: Row, own: int) -> bool:
    if own >= len(row) or not all(_is_cell(cell) or tells_of_failure(cell) for cell in row):
        return False
    matches = map(_NUMBER.fullmatch, row)
    numbers = [float(match[1].replace(",", ".")) if match else 0.0 for match in matches]
    others = [number for place, number in enumerate(numbers) if place != own and number > 0]
    return bool(others) and numbers[own] < min(others)
