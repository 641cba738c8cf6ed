"""Cuts a request into pieces that are short in time, so that backlogs can be interleaved."""

import codecs
import re
from contextlib import suppress
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.records.times import epoch_seconds

_MOST_SECONDS, _MOST_LINES, _MOST_BYTES = 1.0, 2000, 2**18
_WHOLE_SECONDS = 4.5  # a live sender's request spans no more, and is not worth cutting
# A guess is enough: it decides only when a line is applied, and the decoder reads it in full.
_FIRST_TIME = re.compile(rb'"ts"\s*:\s*\[?\s*(?:([\d.eE+]{1,40})|"([ -!#-~]{1,40})")')


class Piece(NamedTuple):
    time: float
    records: int
    lines: bytes


def cut(body: bytes, arrived: float) -> list[Piece]:
    every = list(filter(bytes.strip, body.removeprefix(codecs.BOM_UTF8).splitlines()))
    if 0 < len(every) <= _MOST_LINES and len(body) <= _MOST_BYTES:
        first = _time_of(every[0], arrived)
        if len(every) == 1 or abs(_time_of(every[-1], arrived) - first) < _WHOLE_SECONDS:
            return [Piece(first, len(every), b"\n".join(every))]
    pieces: list[Piece] = []
    lines: list[bytes] = []
    began, time, size = arrived, arrived, 0
    for line in every:
        time = _time_of(line, time)
        is_full = len(lines) == _MOST_LINES or size > _MOST_BYTES
        if lines and (is_full or abs(time - began) >= _MOST_SECONDS):
            pieces.append(Piece(began, len(lines), b"\n".join(lines)))
            lines, size = [], 0
        if not lines:
            began = time
        lines.append(line)
        size += len(line)
    return [*pieces, Piece(began, len(lines), b"\n".join(lines))] if lines else pieces


def _time_of(line: bytes, otherwise: float) -> float:
    if found := _FIRST_TIME.search(line):
        with suppress(InputError, ValueError):
            return epoch_seconds(float(found[1]) if found[1] else found[2].decode())
    return otherwise
