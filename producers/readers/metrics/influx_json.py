"""Telegraf's JSON output, and the answer to an InfluxQL query."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.records.times import epoch_seconds
from producers.readers.io.source import Source
from producers.readers.metrics.documents import documents
from producers.readers.metrics.points import Point, labels_of
from producers.readers.metrics.sampler import sampled
from producers.readers.results import Item

_START = re.compile(
    r'\s*\{\s*(?:"metrics"\s*:\s*\[\s*\{\s*)?"fields"\s*:\s*\{[^{}]*\}\s*,\s*"name"'
    r'|\s*\{\s*"results"\s*:\s*\[\s*\{\s*"(?:statement_id|series)"'
)


def detect(head: str) -> bool:
    return _START.match(head) is not None


def read(source: Source) -> Iterator[Item]:
    return sampled(source, documents(source, _points))


def _points(line: int, document: Any) -> Iterator[Point]:
    if "results" not in document:
        for metric in document.get("metrics", [document]):
            yield _point(line, metric["timestamp"], metric, _numbers(metric["fields"]), {})
        return
    for result in document["results"]:
        if "error" in result:
            raise InputError(f"the query had failed: {quoted(result['error'])}")
        for series in result.get("series", ()):
            for values in series["values"]:
                row = dict(zip(series["columns"], values, strict=True))
                ts = row.pop("time")
                tags = {name: value for name, value in row.items() if isinstance(value, str)}
                yield _point(line, ts, series, _numbers(row), tags)


def _point(line: int, ts: Any, series: Any, fields: dict[str, float], tags: Any) -> Point:
    seconds = epoch_seconds(datetime.fromisoformat(ts).timestamp() if isinstance(ts, str) else ts)
    labels = labels_of({"_measurement": series["name"], **series.get("tags", {}), **tags})
    return Point(line, seconds, labels, fields)


def _numbers(named: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in named.items() if type(value) in (int, float)}
