"""Encodes entries straight from their columns, to the same bytes as orjson would."""

from collections.abc import Iterable

import numpy as np
import orjson

from pipeline.arrays import Ints, Records
from pipeline.jit import inlined, kernel
from pipeline.records.json_values import Column, Entries

_QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE, _END_ENTRY = b'"\\,[]}'


def encode_entries(entries: Entries, rows: slice) -> bytes:
    """A JSON array of at least one entry. Each value is a string, a number, a boolean or null."""
    count = len(range(len(entries))[rows])
    keys = [b"," + orjson.dumps(field) + b":" for field in entries.columns]
    keys[0] = b"{" + keys[0][1:]
    names, name_starts = _joined(keys)
    values, value_starts = _joined(_values(column[rows]) for column in entries.columns.values())
    text = np.empty(count * (len(names) + 2) + len(values), np.uint8)
    return text[: _weave(names, name_starts, values, value_starts, count, text)].tobytes()


def _values(column: Column) -> bytes:
    """With a comma after each."""
    if not isinstance(column, list):
        column = np.ascontiguousarray(column, np.float64 if column.dtype.kind == "f" else None)
    return orjson.dumps(column, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1] + b","


def _joined(pieces: Iterable[bytes]) -> tuple[Records, Ints]:
    listed = list(pieces)
    starts = np.cumsum([0, *map(len, listed)]).astype(np.uint32)
    return np.frombuffer(b"".join(listed), np.uint8), starts


@kernel
def _weave(
    names: Records, name_starts: Ints, values: Records, unread: Ints, count: int, text: Records
) -> int:
    """Take a value from each column in turn. Returns the length of the text."""
    at = 0
    for entry in range(count):
        text[at] = _COMMA if entry else _OPEN
        at += 1
        for field in range(len(name_starts) - 1):
            at = _copy(names, name_starts[field], name_starts[field + 1], text, at)
            unread[field], at = _copy_value(values, unread[field], text, at)
        text[at] = _END_ENTRY
        at += 1
    text[at] = _CLOSE
    return at + 1


# Unsigned indices spare the check for one that counts from the end.
@inlined
def _copy_value(values: Records, start: int, text: Records, at: int) -> tuple[int, int]:
    """Returns where the next value starts, and where the text now ends."""
    read = int(np.int64(start))
    if values[np.uint64(read)] == _QUOTE:  # a string may hold commas
        end = read + 1
        while values[np.uint64(end)] != _QUOTE:
            end += 2 if values[np.uint64(end)] == _BACKSLASH else 1
        read, at = end, _copy(values, read, end, text, at)
    while values[np.uint64(read)] != _COMMA:
        text[np.uint64(at)] = values[np.uint64(read)]
        read, at = read + 1, at + 1
    return read + 1, at


@inlined
def _copy(source: Records, start: int, stop: int, text: Records, at: int) -> int:
    for index in range(start, stop):
        text[np.uint64(at)] = source[np.uint64(index)]
        at += 1
    return at
