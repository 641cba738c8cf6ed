"""JSON Lines in bulk, where each line is laid out like the first of its block."""

import re
from functools import lru_cache, partial

import orjson

from pipeline.records.batch import Batch
from pipeline.records.bulk.scanner import ROUTE, TS, VALUE, Layout, Scanner
from pipeline.records.measurements import BatchBuilder
from pipeline.records.names import Route, check_links, check_name

_BLANK = b"\0"  # stands for a value; JSON cannot hold it
_VALUE = re.compile(
    rb'(?P<number>"(?:ts|delay_ms|value)": ?)(?:null|[-+.\deE]+)'
    rb'|(?P<path>"path": ?")[^"]*|(?P<links>"links": ?\[)[^\]]*'
)
_PLAIN_SHAPE = re.compile(rb'\{(?:"\w+": ?(?:\0|"\0"|\[\0\])(?:, ?(?=")|(?=\})))+\}\n')
_PLAIN_KEYS = [
    sorted([*time, route, figure])
    for time in ([], ["ts"])
    for route in ("path", "links")
    for figure in ("delay_ms", "value")
]


class JsonScanner:
    def __init__(self, builder: BatchBuilder) -> None:
        self._scanner = lru_cache(maxsize=8)(partial(_scanner, builder))

    def scan(self, block: bytes, first_line: int) -> Batch | None:
        scanner = self._scanner(_VALUE.sub(_blanked, block[: min(block.index(b"\n") + 1, 100_000)]))
        return scanner.scan(block, first_line) if scanner else None


def _blanked(value: re.Match[bytes]) -> bytes:
    return (value["number"] or value["path"] or value["links"]) + _BLANK


def _scanner(builder: BatchBuilder, shape: bytes) -> Scanner | None:
    """For lines like this one, whose values are blanked, if it is a plain single record."""
    keys = re.findall(r'"(\w+)":', shape.decode(errors="replace"))
    if not _PLAIN_SHAPE.fullmatch(shape) or sorted(keys) not in _PLAIN_KEYS:
        return None

    def route_of(text: str) -> Route:
        if "links" in keys:
            return check_links(orjson.loads(f"[{text}]"))
        return check_name(orjson.loads(f'"{text}"'), "path")

    fields = [{"ts": TS, "path": ROUTE, "links": ROUTE}.get(key, VALUE) for key in keys]
    return Scanner(builder, Layout(shape.split(_BLANK), fields, "delay_ms" in keys), route_of)
