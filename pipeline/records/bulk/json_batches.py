"""Batch records in bulk, where they are laid out like the first: the same arrays, in one order."""

import math
import re
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import orjson

from pipeline.arrays import Floats, Ints
from pipeline.jit import inlined, kernel
from pipeline.records import limits
from pipeline.records.batch import Batch, Subject
from pipeline.records.bulk.decimals import Bytes, byte_at, read_decimal
from pipeline.records.bulk.lines import RouteCodes
from pipeline.records.bulk.scanner import after_fixed
from pipeline.records.bulk.words import DECLINED
from pipeline.records.measurements import BatchBuilder, value_limit
from pipeline.records.names import check_links, check_name
from pipeline.records.probes import PAIR_FIELDS, probe_of
from pipeline.records.text import count_bytes
from pipeline.records.times import epoch_column

_NEWLINE, _SPACE, _COMMA, _POINT, _QUOTE, _OPEN, _CLOSE, _START, _END = b'\n ,."[]{}'
_NULL = np.frombuffer(b"null", np.uint8)
_KEY = re.compile(rb'"(\w+)": ?\[')
_BATCH_START = re.compile(
    rb'\{"(?:ts|path|source|target|flow|delay_ms|value)": ?\[|\{"links": ?\[\['
)
_TEXTS = ("path", "source", "target", "hurt_way")
_OPENERS = dict.fromkeys(_TEXTS, _QUOTE) | {"links": _OPEN}  # the others hold numbers


def has_batch_form(payload: bytes) -> bool:
    return _BATCH_START.match(payload) is not None


class BatchScanner:
    def __init__(self, builder: BatchBuilder) -> None:
        self._codes_for = cache(lambda fields: RouteCodes(builder, partial(_route, fields)))

    def scan(self, payloads: Sequence[bytes]) -> Batch | None:
        """The records that are laid out like the first. None unless those are all usable."""
        keys = list(_KEY.finditer(payloads[0]))
        names = [key[1].decode() for key in keys]
        figure = "value" if "value" in names else "delay_ms"
        fields = tuple(sorted(name for name in names if name not in ("ts", figure)))
        if not _names_a_route(fields) or figure not in names or len(set(names)) < len(names):
            return None
        lengths = np.array([len(payload) for payload in payloads])
        if lengths.max() > limits.RECORD_BYTES:
            return None

        block = b"\n".join([*payloads, b""])
        text, room = np.frombuffer(block, np.uint8), count_bytes(block, ",") + len(payloads)
        numbers = np.empty((len(keys), room // len(keys)))
        spans, sizes = np.empty((*numbers.shape, 2), np.int32), np.zeros(len(payloads), np.int64)
        layout = (
            np.frombuffer(b"".join(key[0] for key in keys), np.uint8),
            np.cumsum([0, *(len(key[0]) for key in keys)]),
            np.array([_OPENERS.get(name, 0) for name in names]),
        )
        _scan(text, np.cumsum(lengths + 1), *layout, numbers, spans, sizes)
        if not (count := sizes.sum()):
            return None

        is_delay = figure == "delay_ms"
        columns = dict(zip(names, numbers[:, :count], strict=True))
        value, ts = columns[figure], epoch_column(columns.get("ts", np.full(count, np.nan)))
        if ts is None or (np.abs(value) > value_limit(is_delay)).any():
            return None
        book, words = self._codes_for(fields).current()
        code = words.meanings(text, spans, list(map(names.index, fields)), np.arange(count))
        if (code == DECLINED).any():
            return None
        origin = np.repeat(np.arange(len(payloads)), sizes)
        return Batch.of(book, code.astype(np.int32), value, ts, is_delay=is_delay, origin=origin)


def _names_a_route(fields: tuple[str, ...]) -> bool:
    is_pair = {"source", "target"} <= set(fields) <= set(PAIR_FIELDS)
    return is_pair or fields in (("path",), ("links",))


def _route(fields: tuple[str, ...], *cells: str) -> Subject:
    """A cell that was cut at an escaped quote, or at a bracket in a name, is not valid JSON."""
    named = dict(zip(fields, map(orjson.loads, cells), strict=True))
    if "source" in named:
        return probe_of(named)
    return check_links(named["links"]) if "links" in named else check_name(named["path"], "path")


@kernel
def _scan(
    text: Bytes,
    ends: Ints,
    keys: Bytes,
    key_starts: Ints,
    openers: Ints,
    numbers: Floats,
    spans: Ints,
    sizes: Ints,
) -> None:
    """A record that does not fit keeps the size 0.

    A newline follows each record and ends every cell, so nothing reads past the text.
    """
    at = first = 0
    for record in range(len(ends)):
        size = fitting = 0
        for field in range(len(openers)):
            if byte_at(text, at) != (_COMMA if field else _START):
                break
            at = after_fixed(text, _next(text, at), keys, key_starts[field], key_starts[field + 1])
            if at < 0:
                break
            at, stop = _array(text, at, openers[field], numbers[field], spans[field], first)
            if at < 0 or (field and stop - first != size):
                break
            size, fitting = stop - first, fitting + 1
        if fitting == len(openers) and byte_at(text, at) == _END and at + 2 == ends[record]:
            sizes[record] = size
        at, first = ends[record], first + sizes[record]


@inlined
def _array(
    text: Bytes, at: int, opener: int, numbers: Floats, spans: Ints, row: int
) -> tuple[int, int]:
    """Fills in from `row` on. Gives where the array ends, or -1, and the next row."""
    while row < len(numbers):
        spans[row, 0] = at
        if opener:
            at = _end_of_cell(text, at, opener)
        else:
            numbers[row], end = read_decimal(text, at, _POINT)
            if end < 0:
                numbers[row], end = math.nan, after_fixed(text, at, _NULL, 0, len(_NULL))
            at = end
        spans[row, 1] = at
        row += 1
        if at >= 0 and byte_at(text, at) == _CLOSE:
            return at + 1, row
        if at < 0 or byte_at(text, at) != _COMMA:
            break
        at = _next(text, at)
    return -1, row


@inlined
def _end_of_cell(text: Bytes, at: int, opener: int) -> int:
    if byte_at(text, at) != opener:
        return after_fixed(text, at, _NULL, 0, len(_NULL))
    closer = _CLOSE if opener == _OPEN else _QUOTE
    at += 1
    while byte_at(text, at) != closer:
        if byte_at(text, at) == _NEWLINE:
            return -1
        at += 1
    return at + 1


@inlined
def _next(text: Bytes, at: int) -> int:
    """Past this mark, and the space that may follow it."""
    return at + 1 + (byte_at(text, at + 1) == _SPACE)
