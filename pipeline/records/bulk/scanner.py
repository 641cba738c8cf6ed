"""A compiled reader for the commonest large logs: lines that have one layout.

A general parser costs several times what the engine does. This one knows only fixed text, plain
numbers and ISO 8601 times. It marks where any other cell is, and which lines do not fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.jit import inlined, kernel
from pipeline.records.bulk.decimals import Bytes, byte_at, read_decimal
from pipeline.records.bulk.moments import read_moment
from pipeline.records.text import count_bytes

# What a cell holds. A field of a layout is TEXT, or any of NUMBER | MOMENT to try first.
TEXT, NUMBER, MOMENT, ZONELESS_MOMENT = 0, 1, 2, 4
_NEWLINE, _QUOTE, _SPACE = b'\n" '


class Layout(NamedTuple):
    """A line is texts[0], a field, texts[1], a field, and so on; the last text ends the line."""

    texts: Sequence[bytes]
    fields: Sequence[int]
    delimiter: bytes = b""  # of a table, whose cells may be in quotes or padded with spaces
    decimal_mark: bytes = b"."
    optional: int = 0  # how many cells a table's row may leave off its end


class Cells(NamedTuple):
    """A block's cells, by field and line. Those of a line that does not fit mean nothing."""

    text: Bytes
    line_starts: Ints  # and the end of the last
    fits: Bools
    spans: Ints  # where each cell starts and ends
    kinds: Bytes
    numbers: Floats  # where the kind is not TEXT


def scan(block: bytes, layout: Layout) -> Cells | None:
    """The block ends with a newline. None if most of its lines are too short to fit."""
    fields, lines = len(layout.fields), count_bytes(block, "\n")
    if fields * lines > 2 * len(block):
        return None
    cells = Cells(
        np.frombuffer(block, np.uint8),
        np.zeros(lines + 1, np.int32),
        np.empty(lines, np.bool_),
        np.zeros((fields, lines, 2), np.int32),
        np.zeros((fields, lines), np.uint8),
        np.zeros((fields, lines)),
    )
    fixed = np.frombuffer(b"".join(layout.texts), np.uint8)
    starts = np.cumsum([0, *map(len, layout.texts)])
    marks = ord(layout.delimiter or b"\n"), ord(layout.decimal_mark)
    _scan(*cells, fixed, starts, np.array(layout.fields), layout.optional, *marks)
    return cells


@kernel
def _scan(
    text: Bytes,
    line_starts: Ints,
    fits: Bools,
    spans: Ints,
    kinds: Bytes,
    numbers: Floats,
    fixed: Bytes,
    starts: Ints,
    fields: Ints,
    optional: int,
    delimiter: int,
    mark: int,
) -> None:
    """The text ends with a newline, which ends every cell, so nothing reads past it."""
    in_table = delimiter != _NEWLINE
    for line in range(len(fits)):
        at = after_fixed(text, line_starts[line], fixed, 0, starts[1])
        for field in range(len(fields)):
            if at < 0:
                break
            ending = delimiter if in_table else byte_at(fixed, starts[field + 1])
            kind, number, end = _figure(text, at, fields[field], delimiter, mark)
            if end < 0 or not _ends_cell(byte_at(text, end), ending):
                kind, end = TEXT, _end_of_text(text, at, ending, in_table)
            spans[field, line, 0], spans[field, line, 1] = at, end
            kinds[field, line], numbers[field, line] = kind, number
            may_end = in_table and end >= 0 and field >= len(fields) - 1 - optional
            if may_end and byte_at(text, end) == _NEWLINE:
                at = end + 1
                break
            if may_end and field == len(fields) - 1:
                end = _skip(text, end, delimiter)  # empty cells that have no heading
            at = (
                -1
                if end < 0
                else after_fixed(text, end, fixed, starts[field + 1], starts[field + 2])
            )
        fits[line] = at >= 0
        if at < 0:
            at = _end_of_text(text, line_starts[line], _NEWLINE, False) + 1
        line_starts[line + 1] = at


@inlined
def _figure(text: Bytes, at: int, field: int, delimiter: int, mark: int) -> tuple[int, float, int]:
    """The kind of figure that starts here, its value, and where it ends; -1 if there is none."""
    in_table, is_quoted = delimiter != _NEWLINE, False
    if in_table:
        at = _skip(text, at, _SPACE)
        is_quoted = byte_at(text, at) == _QUOTE
        at += is_quoted
    kind, number, end = TEXT, 0.0, -1
    if field & MOMENT:
        number, has_zone, end = read_moment(text, at)
        kind = MOMENT if has_zone else ZONELESS_MOMENT
    if field & NUMBER and end < 0:
        number, end = read_decimal(text, at, mark if is_quoted or mark != delimiter else -1)
        kind = NUMBER
    if end >= 0 and is_quoted:
        end = end + 1 if byte_at(text, end) == _QUOTE else -1
    elif end >= 0 and in_table:
        end = _skip(text, end, _SPACE)
    return kind, number, end


@inlined
def _end_of_text(text: Bytes, at: int, ending: int, in_table: bool) -> int:
    """-1 for a table's cell with a stray quote, or one that is still open at the line's end."""
    if in_table and byte_at(text, _skip(text, at, _SPACE)) == _QUOTE:
        at = _skip(text, at, _SPACE)
        while byte_at(text, at) == _QUOTE:  # a doubled quote closes the text and opens it again
            at += 1
            while not _ends_cell(byte_at(text, at), _QUOTE):
                at += 1
            if byte_at(text, at) == _NEWLINE:
                return -1
            at += 1
        return at
    while not _ends_cell(byte_at(text, at), ending):
        if in_table and byte_at(text, at) == _QUOTE:
            return -1
        at += 1
    return at


@inlined
def _ends_cell(byte: int, ending: int) -> bool:
    return (byte == ending) | (byte == _NEWLINE)


@inlined
def _skip(text: Bytes, at: int, byte: int) -> int:
    while byte_at(text, at) == byte:
        at += 1
    return at


@inlined
def after_fixed(text: Bytes, at: int, fixed: Bytes, start: int, end: int) -> int:
    """Where this part of the fixed text ends, if it is here; otherwise -1."""
    while start < end and byte_at(text, at) == byte_at(fixed, start):
        at, start = at + 1, start + 1
    return at if start == end else -1
