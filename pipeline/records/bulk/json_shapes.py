"""JSON Lines in bulk, where the lines of a block are laid out alike."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import orjson

from pipeline.arrays import Json
from pipeline.records.bulk.lines import Scanned

_BLANK = b"\0"  # stands for a value; JSON cannot hold it
_MEMBER = re.compile(
    rb'(?P<key>"[^"\\]*": ?)(?:(?P<text>"(?:[^"\\]|\\.)*+"?)|(?P<list>\[[^\]]*\]?)|[^,}]*)'
)
_FLAT = re.compile(rb'\{(?:"[^"\\\0]*": ?(?:\0|"\0"|\[\0\])(?:, ?(?=")|(?=\})))+\}\n')
_BRACKETS = {b'"': '"{}"', b"[": "[{}]"}
_LONGEST_SHAPE = 100_000
_MOST_SHAPES = 8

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


class JsonScanner:
    """`reader_for` gives None for a shape whose lines must be read one by one."""

    def __init__(self, reader_for: Callable[[Shape], BlockReader | None]) -> None:
        self._reader_for = reader_for
        self._readers: dict[bytes, BlockReader] = {}

    def scan(self, block: bytes, first_line: int) -> Scanned | None:
        # Three lines vote on the layout, since any one may be odd.
        votes = [_blanked_line(block, at) for at in (0, len(block) // 2, len(block) - 1)]
        line = max(votes, key=votes.count)
        if line not in self._readers:
            if not (shape := _shape_of(line)) or not (reader := self._reader_for(shape)):
                return None
            if len(self._readers) == _MOST_SHAPES:
                del self._readers[next(iter(self._readers))]
            self._readers[line] = reader
        return self._readers[line](block, first_line)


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
