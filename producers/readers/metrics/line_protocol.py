"""InfluxDB's line protocol, as Telegraf and InfluxDB's exports write it."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

from pipeline.errors import InputError
from pipeline.records.times import epoch_seconds
from producers.readers.io.source import Source
from producers.readers.metrics.points import Labels, Point, labels_of
from producers.readers.metrics.sampler import sampled
from producers.readers.results import Item, Skip

_NAME = r"(?:[^\\, =]|\\.)++"
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_FIELD = rf'({_NAME})=(?:({_NUMBER})[iu]?|"(?:[^\\"]|\\.)*+"|(?i:true|false|t|f))'
_TAG = rf",({_NAME})=((?:[^\\, ]|\\.)++)"
# `telegraf --test` puts a mark in front of each line.
_LINE = re.compile(
    rf"(?:> )?(?P<name>(?![\d#\[{{]){_NAME})(?P<tags>(?:{_TAG})*+) +"
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: +(?P<ts>\d{{1,19}}))?"
)
_FIELDS, _TAGS = re.compile(rf",?{_FIELD}"), re.compile(_TAG)
_REMARKS = ("#", "CREATE DATABASE ", "* Plugin: ")
_LINES_TRIED = 20


def detect(head: str) -> bool:
    lines = [line for line in head.splitlines() if line and not line.startswith(_REMARKS)]
    matches = (_LINE.fullmatch(line.strip()) for line in lines[:_LINES_TRIED])
    return any(match and (match["tags"] or match["ts"]) for match in matches)


def read(source: Source) -> Iterator[Item]:
    return sampled(source, _points(source))


def _points(source: Source) -> Iterator[Point | Skip | None]:
    for number, line in source.lines():
        if line is None:
            yield None
        elif not line.startswith(_REMARKS):
            try:
                yield _point(number, line)
            except InputError as error:
                yield Skip(number, str(error))


def _point(number: int, line: str) -> Point:
    if not (match := _LINE.fullmatch(line)):
        raise InputError("not line protocol")
    fields = {
        _unescaped(match["name"] if name == "value" else name): float(value)
        for name, value in _FIELDS.findall(match["fields"])
        if value
    }
    ts = epoch_seconds(int(match["ts"])) if match["ts"] else math.nan
    return Point(number, ts, _labels(match["name"], match["tags"]), fields)


@lru_cache(4096)
def _labels(measurement: str, tags: str) -> Labels:
    named = {_unescaped(name): _unescaped(value) for name, value in _TAGS.findall(tags)}
    return labels_of(named | {"_measurement": _unescaped(measurement)})


def _unescaped(text: str) -> str:
    return re.sub(r"\\([, =])", r"\1", text) if "\\" in text else text
