"""perfSONAR's rtt, latency and trace runs, as pScheduler's archivers write them."""

import logging
import math
import re
from collections.abc import Iterator
from itertools import zip_longest

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.measurements import check_probes
from pipeline.records.names import printable, quoted
from pipeline.records.times import epoch_seconds
from producers.readers.io.json_stream import converted, looks_like_json
from producers.readers.io.sorting import in_time_order
from producers.readers.io.source import Source
from producers.readers.results import Hop, Item, Ping, Reply, Result, Trace, hop_of

log = logging.getLogger(__name__)

_MARKS = [re.compile(rf'"{key}"\s*:') for key in ("test", "spec", "succeeded")]
_SECONDS = re.compile(r"PT(\d+(?:\.\d+)?(?:[eE]-?\d+)?)S|P0D")
_ONE_WAY = ("latency", "latencybg")
_MOST_PAIRS = 100_000


def detect(head: str) -> bool:
    return looks_like_json(head) and all(mark.search(head) for mark in _MARKS)


def read(source: Source) -> Iterator[Item]:
    is_one_way: dict[tuple[str | None, str], bool] = {}

    def result(line: int, record: Json) -> Result:
        run = _result(line, record)
        if isinstance(run, Ping) and len(is_one_way) < _MOST_PAIRS:
            one_way = record["test"]["type"] in _ONE_WAY
            if one_way and not any(is_one_way.values()):
                log.info("%s: a latency test's delay is one way", printable(source.name))
            if is_one_way.setdefault((run.source, run.target), one_way) != one_way:
                raise InputError("the pair has both rtt and latency tests; replay each kind alone")
        return run

    return in_time_order(converted(source, result), source)


def _result(line: int, record: Json) -> Result:
    kind, spec = record["test"]["type"], record["test"]["spec"]
    if kind not in ("rtt", "trace", *_ONE_WAY):
        raise InputError(f"a pScheduler test of type {quoted(kind)} has no path delay")
    result = record.get("result") or record["result-merged"]
    if not result["succeeded"]:
        raise InputError("the test did not run")
    starts = record.get("schedule", {}).get("start"), record.get("run", record).get("start-time")
    ts = next((epoch_seconds(start) for start in starts if start), math.nan)
    prober, target = spec.get("source"), spec["dest"]
    if kind == "trace":
        return Trace(line, ts, prober, target, list(map(_hop, zip_longest(*result["paths"]))))
    if kind == "rtt":
        return _round_trips(line, ts, target, result)._replace(source=prober)
    if prober and spec.get("reverse"):
        prober, target = target, prober
    buckets = result["histogram-latency"]
    arrived = sum(buckets.values())
    total = sum(float(bucket) * count for bucket, count in buckets.items())
    mean = total / arrived * spec.get("bucket-width", 0.001) * 1e3 if arrived else None
    sent = result["packets-sent"]
    received = sent - result.get("packets-lost", sent - min(arrived, sent))
    return Ping.summary(line, ts, target, mean, sent, received)._replace(source=prober)


def _round_trips(line: int, ts: float, target: str, result: Json) -> Ping:
    trips = result.get("roundtrips", ())
    rtts = [_milliseconds(trip["rtt"]) for trip in trips if "rtt" in trip]
    sent = check_probes(result.get("sent") or len(trips))
    if not rtts and result.get("mean"):
        mean = _milliseconds(result["mean"])
        return Ping.summary(line, ts, target, mean, sent, result["received"])
    if (lost := sent - len(rtts)) > 0:
        return Ping(line, ts, None, target, [*rtts, None], [1] * len(rtts) + [lost])
    return Ping(line, ts, None, target, rtts)


def _hop(answers: tuple[Json | None, ...]) -> Hop:
    """Each of a run's paths is one probe of every hop."""
    replies = [
        Reply(answer["ip"], _milliseconds(answer["rtt"]), answer.get("hostname"))
        if answer.keys() >= {"ip", "rtt"} and answer.get("error") != "host-unreachable"
        else None
        for answer in answers
        if answer is not None
    ]
    return hop_of(replies)


def _milliseconds(duration: str) -> float:
    if not (seconds := _SECONDS.fullmatch(duration)):
        raise InputError(f"{quoted(duration)} is not a duration such as PT0.02S")
    return float(seconds[1] or 0) * 1e3
