"""Dates in any spelling, in bulk. Times within an hour differ only in the digits after its colon.

So a cell is looked up with those digits at their least, and again at their most. If the two times
are as far apart as the digits say, the cell's own time lies that much after the first.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.jit import inlined, kernel
from pipeline.records.bulk.decimals import Bytes, byte_at
from pipeline.records.bulk.moments import two_digits
from pipeline.records.bulk.scanner import Cells
from pipeline.records.bulk.words import DECLINED, Words

_ZERO, _FIVE, _NINE, _COLON, _POINT, _COMMA = b"059:.,"
_MICROS = 10**6


def times_by_hour(cells: Cells, words: Words, fields: Sequence[int], lines: Ints) -> Floats:
    """The clock is in the last field. NaN where this way of reading does not hold."""
    least, most = cells.text.copy(), cells.text.copy()
    past, longest = np.zeros((2, len(lines)), np.int64)
    _set_clocks(cells.spans[fields[-1]], lines, least, most, past, longest)
    times, clocked = np.full(len(lines), np.nan), longest > 0
    first, last = (
        np.rint(words.meanings(text, cells.spans, fields, lines[clocked]) * _MICROS)
        for text in (least, most)
    )
    holds = (first != DECLINED) & (last == first + longest[clocked])
    times[clocked] = np.where(holds, (first + past[clocked]) / _MICROS, np.nan)
    return times


@kernel
def _set_clocks(
    spans: Ints, lines: Ints, least: Bytes, most: Bytes, past: Ints, longest: Ints
) -> None:
    """`past` gets the microseconds since the hour, and `longest` those that `most` shows."""
    for row in range(len(lines)):
        at, stop = spans[lines[row], 0], spans[lines[row], 1]
        while at < stop and byte_at(least, at) != _COLON:
            at += 1
        worth = 60 * _MICROS
        while worth >= _MICROS and _is_sixtieths(least, at, stop):
            past[row] += worth * two_digits(least, at + 1)
            longest[row] += worth * 59
            least[at + 1], least[at + 2], most[at + 1], most[at + 2] = _ZERO, _ZERO, _FIVE, _NINE
            at, worth = at + 3, worth // 60
        if worth < _MICROS and at < stop and byte_at(least, at) in (_POINT, _COMMA):
            at, worth = at + 1, _MICROS // 10
            while at < stop and _ZERO <= byte_at(least, at) <= _NINE:
                past[row] += worth * (byte_at(least, at) - _ZERO)
                longest[row] += worth * 9
                least[at], most[at] = _ZERO, _NINE
                at, worth = at + 1, worth // 10


@inlined
def _is_sixtieths(text: Bytes, at: int, stop: int) -> bool:
    return at + 2 < stop and byte_at(text, at) == _COLON and 0 <= two_digits(text, at + 1) < 60
