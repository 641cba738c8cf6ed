"""Single measurement records or announcements of one shape, in bulk."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pipeline.arrays import Floats, Json
from pipeline.records.batch import Subject
from pipeline.records.bulk.json_shapes import BlockReader, Shape
from pipeline.records.bulk.lines import Lines, RouteCodes, Scanned
from pipeline.records.bulk.scanner import MOMENT, NUMBER, TEXT, Layout, scan
from pipeline.records.bulk.words import DECLINED, Words
from pipeline.records.measurements import BatchBuilder, check_value
from pipeline.records.names import check_links, check_name
from pipeline.records.pairs import Announcement, is_plain_announcement
from pipeline.records.probes import DETAIL_FIELDS, PAIR_FIELDS, probe_of

_ROUTE_ROLES = ("path", "links", *PAIR_FIELDS)
_PLAIN_KEYS = [
    {*time, *route, figure}
    for time in ([], ["ts"])
    for route in (["path"], ["links"], ["source", "target"])
    for figure in ("delay_ms", "value")
]


def plain_reader(builder: BatchBuilder, shape: Shape) -> BlockReader | None:
    """For records that have the fields of a measurement or an announcement, and no others."""
    if is_plain_announcement(shape.example):
        has_other_time = isinstance(shape.example.get("ts"), str | list)
        return None if has_other_time else _Announcements(builder, shape).read
    at = {key: field for field, key in enumerate(shape.keys)}
    figure = shape.example.get("delay_ms", shape.example.get("value"))
    needed = at.keys() - {"flow", *DETAIL_FIELDS} if "target" in at else set(at)
    if needed not in _PLAIN_KEYS or isinstance(figure, str) or is_batch(shape, at):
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

    def _route_of_cells(self, *cells: str) -> Subject:
        values = map(self._shape.value, self._route.values(), cells)
        return self._route_of(dict(zip(self._route, values, strict=True)))

    def _route_of(self, named: Json) -> Subject:
        if "links" in named:
            return check_links(named["links"])
        if "path" in named:
            return check_name(named["path"], "path")
        return probe_of(named)


class _Announcements:
    """All but the time is one word, so a repeat is only looked up."""

    def __init__(self, builder: BatchBuilder, shape: Shape) -> None:
        self._shape = shape
        self._time = [field for field, key in enumerate(shape.keys) if key == "ts"]
        self._others = [field for field, key in enumerate(shape.keys) if key != "ts"]
        self._layout = Layout(shape.texts, [NUMBER if key == "ts" else TEXT for key in shape.keys])
        self._times = Words(lambda _: DECLINED)
        self._codes = RouteCodes(builder, self._announcement)

    def read(self, block: bytes, first_line: int) -> Scanned | None:
        if not (cells := scan(block, self._layout)):
            return None
        lines = Lines(cells)
        ts, no_values = lines.times(self._times, self._time), np.full(len(lines.fits), np.nan)
        scanned = lines.scanned(self._codes, self._others, no_values, ts, True, first_line)
        scanned.batch.probes[:] = 0
        return scanned

    def _announcement(self, *cells: str) -> Announcement:
        keys, values = self._shape.keys, map(self._shape.value, self._others, cells)
        fields = zip(self._others, values, strict=True)
        return Announcement.from_record({keys[field]: value for field, value in fields})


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
