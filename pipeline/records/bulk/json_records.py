"""Single measurement records of one shape, in bulk."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from pipeline.arrays import Floats, Json
from pipeline.records.bulk.json_shapes import BlockReader, Shape
from pipeline.records.bulk.lines import Lines, RouteCodes, Scanned
from pipeline.records.bulk.scanner import MOMENT, NUMBER, TEXT, Layout, scan
from pipeline.records.bulk.words import DECLINED, Words
from pipeline.records.measurements import BatchBuilder, check_value
from pipeline.records.names import Route, check_links, check_name
from pipeline.records.pairs import Pair

_ROUTE_ROLES = ("path", "links", "source", "target", "flow")
_PLAIN_KEYS = [
    {*time, *route, figure}
    for time in ([], ["ts"])
    for route in (["path"], ["links"], ["source", "target"], ["source", "target", "flow"])
    for figure in ("delay_ms", "value")
]


def plain_reader(builder: BatchBuilder, shape: Shape) -> BlockReader | None:
    """For records that have the fields of a measurement and no others."""
    at = {key: field for field, key in enumerate(shape.keys)}
    figure = shape.example.get("delay_ms", shape.example.get("value"))
    if set(at) not in _PLAIN_KEYS or isinstance(figure, str) or is_batch(shape, at):
        return None
    return BulkRecords(builder, shape, at).read


def is_batch(shape: Shape, at: Mapping[str, int]) -> bool:
    return any(shape.holds(field, list) for role, field in at.items() if role != "links")


class BulkRecords:
    """`at` gives the field of each role. A subclass may read the values more kindly."""

    def __init__(self, builder: BatchBuilder, shape: Shape, at: Mapping[str, int]) -> None:
        self._shape, self._is_delay = shape, "delay_ms" in at
        self._figure = at["delay_ms" if self._is_delay else "value"]
        self._time = [at[role] for role in ("ts", "time of day") if role in at]
        self._route = {role: at[role] for role in _ROUTE_ROLES if role in at}
        used = {self._figure, *self._time, *self._route.values()}
        self._others = OtherFields(shape, used)

        fields = [NUMBER if field in self._others else TEXT for field in range(len(shape.keys))]
        fields[self._figure] = NUMBER
        if len(self._time) == 1:
            fields[at["ts"]] = MOMENT if shape.holds(at["ts"], str) else NUMBER
        self._layout = Layout(shape.texts, fields)

        self._values = Words(lambda cell: self._value_of(shape.value(self._figure, cell)))
        self._times = Words(lambda *cells: self._time_of(*map(shape.value, self._time, cells)))
        self._routes = RouteCodes(builder, self._route_of_cells)

    def read(self, block: bytes, first_line: int) -> Scanned | None:
        if not (cells := scan(block, self._layout)):
            return None
        lines, route = Lines(cells), list(self._route.values())
        self._others.check(lines)
        value, ts = self._measurements(lines), self._seconds(lines)
        return lines.scanned(self._routes, route, value, ts, self._is_delay, first_line)

    def _measurements(self, lines: Lines) -> Floats:
        return lines.values(self._values, self._figure, self._is_delay)

    def _seconds(self, lines: Lines) -> Floats:
        return lines.times(self._times, self._time)

    def _value_of(self, value: Any) -> float:
        return check_value(value, self._is_delay)

    def _time_of(self, *values: Any) -> float:
        return math.nan if values == (None,) else DECLINED

    def _route_of_cells(self, *cells: str) -> Route | Pair:
        values = map(self._shape.value, self._route.values(), cells)
        return self._route_of(dict(zip(self._route, values, strict=True)))

    def _route_of(self, named: Json) -> Route | Pair:
        if "links" in named:
            return check_links(named["links"])
        if "path" in named:
            return check_name(named["path"], "path")
        return Pair.checked(named.get("source"), named.get("target"), named.get("flow"))


class OtherFields(dict[int, Words]):
    """Fields whose values are of no use, but must be JSON for their line to be."""

    def __init__(self, shape: Shape, used: set[int]) -> None:
        def is_json(field: int, cell: str) -> float:
            shape.value(field, cell)
            return 0.0

        others = set(range(len(shape.keys))) - used
        super().__init__({field: Words(partial(is_json, field)) for field in others})

    def check(self, lines: Lines) -> None:
        for field, words in self.items():
            lines.words(words, [field], lines.cells.kinds[field] == TEXT)
