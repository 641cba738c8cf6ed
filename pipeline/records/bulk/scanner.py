"""A compiled reader for the commonest large logs: lines that all have one layout.

A general parser costs several times what the engine does. This one knows only fixed text, plain
numbers and a route, and declines a block that holds anything else.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Records
from pipeline.jit import inlined, kernel
from pipeline.records.batch import Batch, Subject
from pipeline.records.bulk.decimals import Bytes, byte_at, read_decimal
from pipeline.records.bulk.moments import read_moment
from pipeline.records.measurements import BatchBuilder
from pipeline.records.names import Route
from pipeline.records.pairs import Pair
from pipeline.records.text import count_bytes
from pipeline.records.times import epoch_column

# A pair is a route in two neighbouring cells, and a moment is an ISO 8601 time.
TS, VALUE, ROUTE, OTHER, PAIR, MOMENT = range(6)
_NEWLINE, _QUOTE = b'\n"'
_NULL = np.frombuffer(b"null", np.uint8)
_SLOT = np.dtype([("hash", np.int64), ("start", np.int64), ("size", np.int32), ("code", np.int32)])
_DONE, _DECLINED = -1, -2


class Layout(NamedTuple):
    """A line is texts[0], a field, texts[1], a field, and so on; the last text ends the line."""

    texts: Sequence[bytes]
    fields: Sequence[int]
    is_delay: bool
    delimiter: bytes = b""  # of a table, where no field may hold it and an empty one is null
    scale: float = 1.0


class Scanner:
    """`route_of` reads a route's text the first time that it comes, and may raise ValueError."""

    def __init__(
        self, builder: BatchBuilder, layout: Layout, route_of: Callable[[str], Route | Pair]
    ) -> None:
        self._builder, self._layout, self._route_of = builder, layout, route_of
        texts = np.frombuffer(b"".join(layout.texts), np.uint8)
        starts = np.cumsum([0, *map(len, layout.texts)])
        self._pattern = texts, starts, np.array(layout.fields), ord(layout.delimiter or b"\n")
        self._book: list[Subject] | None = None

    def scan(self, block: bytes, first_line: int) -> Batch | None:
        book, layout, lines = self._builder.book, self._layout, count_bytes(block, "\n")
        if self._book is not book.routes:
            self._book, self._known = book.routes, _KnownRoutes()
        text, known = np.frombuffer(block, np.uint8), self._known
        code, value, ts = np.empty(lines, np.int32), np.empty(lines), np.full(lines, np.nan)
        at = line = 0
        while True:
            at, line, start, end, hashed = _scan(
                text, at, line, *self._pattern, known.slots, known.names, code, value, ts
            )
            if start < 0:
                break
            try:
                route = self._route_of(block[start:end].decode())
                known.add(text[start:end], hashed, self._builder.code(route))
            except ValueError:
                return None
        if start == _DECLINED:
            return None
        value *= layout.scale
        return self._builder.of_lines(code, value, epoch_column(ts), layout.is_delay, first_line)


class _KnownRoutes:
    """A hash table from a route's text to its code, in arrays that the kernel can read."""

    def __init__(self) -> None:
        self.slots, self.names = np.zeros(1024, _SLOT), np.zeros(1024, np.uint8)
        self._count = self._used = 0

    def add(self, name: Bytes, hashed: int, code: int) -> None:
        start, self._used = self._used, self._used + len(name)
        if self._used > len(self.names):
            self.names = np.resize(self.names, 2 * self._used)
        self.names[start : self._used] = name
        entries = np.array([(hashed, start, len(name), code)], _SLOT)
        self._count += 1
        if 3 * self._count > len(self.slots):
            entries = np.append(entries, self.slots[self.slots["size"] > 0])
            self.slots = np.zeros(2 * len(self.slots), _SLOT)
        _place(entries, self.slots)


@kernel
def _place(entries: Records, slots: Records) -> None:
    for entry in range(len(entries)):
        slot = entries[entry].hash & (len(slots) - 1)
        while slots[slot].size:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = entries[entry]


@kernel
def _scan(
    text: Bytes,
    at: int,
    line: int,
    fixed: Bytes,
    starts: Ints,
    fields: Ints,
    delimiter: int,
    slots: Records,
    names: Bytes,
    code: Ints,
    value: Floats,
    ts: Floats,
) -> tuple[int, int, int, int, int]:
    """Returns the position and line to go on from, and the span and hash of a new route.

    The text ends with a newline, which ends every field, so nothing reads past it.
    """
    while line < len(code):
        line_start = at
        for index in range(len(fields) + 1):
            size = starts[index + 1] - starts[index]
            if not _same(text, at, fixed, starts[index], size):
                return at, line, _DECLINED, 0, 0
            at += size
            if index == len(fields):
                break
            field, ending = fields[index], fixed[starts[index + 1]]
            if field == MOMENT:
                ts[line], at = read_moment(text, at)
                if at < 0:
                    return at, line, _DECLINED, 0, 0
                continue
            if field in (TS, VALUE):
                number, end = read_decimal(text, at)
                if end < 0:
                    number, end = math.nan, _end_of_null(text, at, delimiter != _NEWLINE, field)
                if end < 0:
                    return at, line, _DECLINED, 0, 0
                (ts if field == TS else value)[line], at = number, end
                continue
            start, hashed = at, 0
            byte = byte_at(text, at)
            if field == PAIR:
                while byte != delimiter and byte != _NEWLINE:
                    hashed = 1_000_003 * hashed + byte
                    at += 1
                    byte = byte_at(text, at)
                if byte == _NEWLINE:
                    return at, line, _DECLINED, 0, 0
                at += 1
                byte = byte_at(text, at)
            while byte != ending and byte != _NEWLINE:
                if byte == delimiter or (field == OTHER and byte == _QUOTE):
                    return at, line, _DECLINED, 0, 0
                hashed = 1_000_003 * hashed + byte
                at += 1
                byte = byte_at(text, at)
            if field != OTHER:
                hashed ^= hashed >> 23
                code[line] = _find(slots, names, text, start, at - start, hashed)
                if code[line] < 0:
                    return line_start, line, start, at, hashed
        line += 1
    return at, line, _DONE, 0, 0


@inlined
def _end_of_null(text: Bytes, at: int, empty_is_null: bool, field: int) -> int:
    if _same(text, at, _NULL, 0, len(_NULL)) and (field == VALUE or not empty_is_null):
        return at + len(_NULL)
    return at if empty_is_null else -1  # if it is not empty, the next text will not match


@inlined
def _find(slots: Records, names: Bytes, text: Bytes, start: int, size: int, hashed: int) -> int:
    slot = hashed & (len(slots) - 1)
    while slots[slot].size:
        entry = slots[slot]
        if (
            entry.hash == hashed
            and entry.size == size
            and _same(text, start, names, entry.start, size)
        ):
            return int(entry.code)
        slot = (slot + 1) & (len(slots) - 1)
    return -1


@kernel
def _same(text: Bytes, at: int, other: Bytes, other_at: int, size: int) -> bool:
    if at + size > len(text):
        return False
    offset = 0
    while offset < size and byte_at(text, at + offset) == byte_at(other, other_at + offset):
        offset += 1
    return offset == size
