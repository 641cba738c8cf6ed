"""The answer to a Prometheus query, as its HTTP API or `promtool query -o json` gives it."""

import re
from collections.abc import Iterator
from typing import Any

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.records.times import epoch_seconds
from producers.readers.io.source import Source
from producers.readers.metrics.documents import documents
from producers.readers.metrics.fields import BLACKBOX_RTT, BLACKBOX_SETUP
from producers.readers.metrics.points import Point, labels_of
from producers.readers.metrics.sampler import sampled
from producers.readers.results import Item

_ANSWER = re.compile(
    r'"resultType"\s*:\s*"(?:matrix|vector)"'
    r'|"metric"\s*:\s*\{[^{}]*\}\s*,\s*"values?"\s*:\s*\['
    r'|\A\s*\{\s*"status"\s*:\s*"error"\s*,\s*"errorType"'
)


def detect(head: str) -> bool:
    return head.lstrip()[:1] in ("{", "[") and _ANSWER.search(head) is not None


def read(source: Source) -> Iterator[Item]:
    return sampled(source, documents(source, points_in), prometheus=True)


def points_in(line: int, answer: Any) -> Iterator[Point]:
    """Of a whole answer, or any part of it that holds series."""
    if isinstance(answer, list):
        for part in answer:
            yield from points_in(line, part)
    elif "metric" in answer:
        yield from _series(line, answer)
    elif answer.get("status") == "error":
        raise InputError(f"the query had failed: {quoted(answer.get('error'))}")
    else:
        yield from points_in(line, answer["data"] if "data" in answer else answer["result"])


def _series(line: int, series: Json) -> Iterator[Point]:
    named = dict(series["metric"])
    name = named.pop("__name__", "")
    if name in ("ping_rtt_seconds", "ping_rtt_ms") and "type" in named:  # an older ping_exporter
        name = name.replace("rtt", f"rtt_{named.pop('type')}")
    # The other phases are the exporter's own work. Without the label, probe_success joins it.
    is_icmp = name == BLACKBOX_RTT or named.get("phase") in ("rtt", "setup")
    if is_icmp and (phase := named.pop("phase", "rtt")) != "rtt":
        if (name, phase) != (BLACKBOX_RTT, "setup"):
            return
        name = BLACKBOX_SETUP
    if not name and named.get("phase") == "resolve":
        return
    labels = labels_of(named)
    for ts, value in series["values"] if "values" in series else [series["value"]]:
        yield Point(line, epoch_seconds(ts), labels, {name: float(value)})
