"""JSON Lines in bulk, where the lines of a block are laid out alike."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import orjson

from pipeline.arrays import Ints, Json
from pipeline.jit import kernel
from pipeline.records.bulk.decimals import Bytes, byte_at
from pipeline.records.bulk.lines import Scanned

_BLANK = b"\0"  # stands for a value; JSON cannot hold it
_MEMBER = re.compile(
    rb'(?P<key>"[^"\\]*": ?)(?:(?P<text>"(?:[^"\\]|\\.)*+"?)|(?P<list>\[[^\]]*\]?)|[^,}]*)'
)
_FLAT = re.compile(rb'\{(?:"[^"\\\0]*": ?(?:\0|"\0"|\[\0\])(?:, ?(?=")|(?=\})))+\}\n')
_BRACKETS = {b'"': '"{}"', b"[": "[{}]"}
_LONGEST_SHAPE = 100_000
_MOST_SHAPES = 32
_SHAPES_IN_A_BLOCK = 8  # a prober leaves out flow 0, and the fields that a route does not need
_WORTH_SCANNING = 32  # lines

BlockReader = Callable[[bytes, int], Scanned | None]


class Shape:
    """The text around a record's values. `example` has its keys, and a value of each one's type."""

    def __init__(self, texts: Sequence[bytes], example: Json) -> None:
        self.texts, self.example, self.keys = texts, example, tuple(example)
        self._forms = [_BRACKETS.get(text[-1:], "{}") for text in texts]

    def holds(self, field: int, kind: type) -> bool:
        return isinstance(self.example[self.keys[field]], kind)

    def value(self, field: int, cell: str) -> Any:
        """Raises ValueError for what is no JSON, and for a list or object that the shape lacks."""
        value = orjson.loads(self._forms[field].format(cell))
        if isinstance(value, list | dict) and not self.holds(field, list):
            raise ValueError("not of this shape")
        return value


ReaderFor = Callable[[Shape], BlockReader | None]


class JsonScanner:
    """`reader_for` reads a block's commonest shape, and `rarer_reader_for` the lines that are left.

    Either gives None for a shape whose lines must be read one by one.
    """

    def __init__(self, reader_for: ReaderFor, rarer_reader_for: ReaderFor) -> None:
        self._reader_for, self._rarer_reader_for = reader_for, rarer_reader_for
        self._readers: dict[tuple[bytes, ReaderFor], BlockReader] = {}

    def scan(self, block: bytes, first_line: int) -> Scanned | None:
        if not (whole := self._scan_one_shape(block, first_line, self._reader_for)):
            return None
        part, places = whole, np.arange(len(whole.fits))
        for _ in range(_SHAPES_IN_A_BLOCK - 1):
            left = np.flatnonzero(~part.fits)
            if len(left) < _WORTH_SCANNING or len(left) == len(part.fits):
                break
            block, places = _only_lines(block, part.line_starts, left), places[left]
            if not (rest := self._scan_one_shape(block, 0, self._rarer_reader_for)):
                break
            part = rest
            _fill_in(whole, part, places)
        return whole

    def _scan_one_shape(self, block: bytes, first: int, reader_for: ReaderFor) -> Scanned | None:
        # Three lines vote on the layout, since any one may be odd.
        votes = [_blanked_line(block, at) for at in (0, len(block) // 2, len(block) - 1)]
        line = max(votes, key=votes.count)
        if (line, reader_for) not in self._readers:
            if not (shape := _shape_of(line)) or not (reader := reader_for(shape)):
                return None
            if len(self._readers) == _MOST_SHAPES:
                del self._readers[next(iter(self._readers))]
            self._readers[line, reader_for] = reader
        return self._readers[line, reader_for](block, first)


def _only_lines(block: bytes, line_starts: Ints, lines: Ints) -> bytes:
    text = np.frombuffer(block, np.uint8)
    kept = np.empty((line_starts[lines + 1] - line_starts[lines]).sum(), np.uint8)
    _copy_lines(text, line_starts, lines, kept)
    return kept.tobytes()


@kernel
def _copy_lines(text: Bytes, line_starts: Ints, lines: Ints, kept: Bytes) -> None:
    end = 0
    for line in lines:
        start, size = line_starts[line], line_starts[line + 1] - line_starts[line]
        for offset in range(size):
            kept[np.uint64(end + offset)] = byte_at(text, start + offset)
        end += size


def _fill_in(whole: Scanned, part: Scanned, places: Ints) -> None:
    """The rows of lines that fit neither mean nothing, before or after."""
    for column in ("code", "value", "ts", "probes", "is_delay"):
        getattr(whole.batch, column)[places] = getattr(part.batch, column)
    whole.fits[places] = part.fits


def _blanked_line(block: bytes, at: int) -> bytes:
    start = block.rfind(b"\n", 0, at) + 1
    line = block[start : min(block.index(b"\n", at) + 1, start + _LONGEST_SHAPE)]
    return _MEMBER.sub(_blanked, line) if _BLANK not in line else b""


def _blanked(member: re.Match[bytes]) -> bytes:
    return member["key"] + (b'"\0"' if member["text"] else b"[\0]" if member["list"] else _BLANK)


def _shape_of(line: bytes) -> Shape | None:
    if not _FLAT.fullmatch(line):
        return None
    try:
        example = orjson.loads(line.replace(_BLANK, b"0"))
    except orjson.JSONDecodeError:
        return None
    has_a_key_twice = len(example) < line.count(_BLANK)
    return None if has_a_key_twice else Shape(line.split(_BLANK), example)
