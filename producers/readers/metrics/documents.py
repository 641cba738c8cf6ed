"""JSON documents, one after another. One query's answer may be far larger than a record."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from producers.readers.io.json_stream import MISSHAPEN, skip_for
from producers.readers.io.source import Source
from producers.readers.metrics.points import Point
from producers.readers.results import Skip

_START = re.compile(r"\S")
_NEXT_DOCUMENT = re.compile(r"(?<=\n)[{\[]")
_DECODER = json.JSONDecoder()


def documents(
    source: Source, points_in: Callable[[int, Any], Iterator[Point]]
) -> Iterator[Point | Skip | None]:
    """The points of each document, and None at each pause of a live source."""
    text, line = "", 1
    for chunk in source.chunks():
        text += chunk.decode()
        if source.live:
            found, used = _decoded(text, line, points_in, ended=False)
            text, line = text[used:], line + text.count("\n", 0, used)
            yield from found
            yield None
    yield from _decoded(text, line, points_in, ended=True)[0]


def _decoded(
    text: str, line: int, points_in: Callable[[int, Any], Iterator[Point]], ended: bool
) -> tuple[list[Point | Skip], int]:
    """Also returns how much of the text was used."""
    found: list[Point | Skip] = []
    position = counted = 0
    while start := _START.search(text, position):
        line, counted = line + text.count("\n", counted, start.start()), start.start()
        try:
            document, position = _DECODER.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            following = _NEXT_DOCUMENT.search(text, start.end())
            if not following and not ended:
                break
            found.append(Skip(line, f"invalid JSON: {getattr(error, 'msg', 'it is too large')}"))
            position = following.start() if following else len(text)
            continue
        try:
            found += points_in(line, document)
        except MISSHAPEN as error:
            found.append(skip_for(line, error))
    return found, position
