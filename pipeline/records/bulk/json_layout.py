"""JSON Lines in bulk, where the lines of a block are laid out alike."""

import math
import re
from functools import lru_cache, partial

import orjson

from pipeline.records.batch import Batch
from pipeline.records.bulk.lines import Lines, RouteCodes, Scanned
from pipeline.records.bulk.scanner import MOMENT, NUMBER, TEXT, Layout, scan
from pipeline.records.bulk.words import DECLINED, Words
from pipeline.records.measurements import BatchBuilder, check_value
from pipeline.records.names import Route, check_links, check_name
from pipeline.records.pairs import Pair

_BLANK = b"\0"  # stands for a value; JSON cannot hold it
_VALUE = re.compile(
    rb'(?P<number>"(?:ts|delay_ms|value|flow)": ?)(?:null|[-+.\deE]+)'
    rb'|(?P<text>"(?:ts|path|source|target)": ?")[^"]*|(?P<links>"links": ?\[)[^\]]*'
)
_PLAIN_SHAPE = re.compile(rb'\{(?:"\w+": ?(?:\0|"\0"|\[\0\])(?:, ?(?=")|(?=\})))+\}\n')
_ROUTE_KEYS = ("path", "links", "source", "target", "flow")
_PLAIN_KEYS = [
    sorted([*time, *route, figure])
    for time in ([], ["ts"])
    for route in (["path"], ["links"], ["source", "target"], ["source", "target", "flow"])
    for figure in ("delay_ms", "value")
]
_LONGEST_SHAPE = 100_000


class JsonScanner:
    """Dates are read only if those with no zone are `in_utc`."""

    def __init__(self, builder: BatchBuilder, in_utc: bool = True) -> None:
        self._reader = lru_cache(maxsize=8)(partial(_reader, builder, in_utc))

    def scan(self, block: bytes, first_line: int) -> Batch | None:
        """The block's samples, if every line can be read."""
        scanned = self.scan_lines(block, first_line)
        return scanned.batch if scanned and scanned.fits.all() else None

    def scan_lines(self, block: bytes, first_line: int) -> Scanned | None:
        # Three lines vote on the layout, since any one may be odd.
        shapes = [_shape(block, at) for at in (0, len(block) // 2, len(block) - 1)]
        reader = self._reader(max(shapes, key=shapes.count))
        return reader.read(block, first_line) if reader else None


class _ShapeReader:
    def __init__(self, builder: BatchBuilder, in_utc: bool, shape: bytes, keys: list[str]) -> None:
        texts, self._keys = shape.split(_BLANK), keys
        self._is_delay = is_delay = "delay_ms" in keys
        self._figure = keys.index("delay_ms" if is_delay else "value")
        self._time = [keys.index("ts")] if "ts" in keys else []
        self._route = [keys.index(key) for key in _ROUTE_KEYS if key in keys]
        fields = [TEXT if field in self._route else NUMBER for field in range(len(keys))]
        self._times = Words(lambda cell: math.nan if cell == "null" else DECLINED)
        if self._time and texts[self._time[0]].endswith(b'"'):
            fields[self._time[0]] = MOMENT if in_utc else TEXT
            self._times = Words(lambda _: DECLINED)
        self._layout = Layout(texts, fields)
        self._values = Words(lambda cell: check_value(orjson.loads(cell), is_delay))
        self._routes = RouteCodes(builder, self._route_of)

    def read(self, block: bytes, first_line: int) -> Scanned | None:
        if not (cells := scan(block, self._layout)):
            return None
        lines = Lines(cells)
        value = lines.values(self._values, self._figure, self._is_delay)
        ts = lines.times(self._times, self._time)
        return lines.scanned(self._routes, self._route, value, ts, self._is_delay, first_line)

    def _route_of(self, *cells: str) -> Route | Pair:
        if "links" in self._keys:
            return check_links(orjson.loads(f"[{cells[0]}]"))
        names = [orjson.loads(f'"{cell}"') for cell in cells[:2]]
        if "path" in self._keys:
            return check_name(names[0], "path")
        return Pair.checked(*names, *map(orjson.loads, cells[2:]))


def _shape(block: bytes, at: int) -> bytes:
    """The line at this position, with its values blanked."""
    start = block.rfind(b"\n", 0, at) + 1
    line = block[start : min(block.index(b"\n", at) + 1, start + _LONGEST_SHAPE)]
    return _VALUE.sub(_blanked, line) if _BLANK not in line else b""


def _blanked(value: re.Match[bytes]) -> bytes:
    return (value["number"] or value["text"] or value["links"]) + _BLANK


def _reader(builder: BatchBuilder, in_utc: bool, shape: bytes) -> _ShapeReader | None:
    """For lines of this shape, if it is that of a plain single record."""
    keys = re.findall(r'"(\w+)":', shape.decode(errors="replace"))
    is_plain = _PLAIN_SHAPE.fullmatch(shape) and sorted(keys) in _PLAIN_KEYS
    return _ShapeReader(builder, in_utc, shape, keys) if is_plain else None
