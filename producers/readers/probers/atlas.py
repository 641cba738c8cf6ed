"""RIPE Atlas traceroute and ping results."""

import math
import re
from collections.abc import Iterator

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.records.times import epoch_seconds
from producers.readers.io.json_stream import converted, looks_like_json
from producers.readers.io.sorting import in_time_order
from producers.readers.io.source import Source
from producers.readers.results import Hop, Item, Ping, Trace, silent_hop

_MARK = re.compile(r'"(prb_id|msm_id)"\s*:')
_HOP, _RESULTS = re.compile(r'"hop"\s*:'), re.compile(r'"result"\s*:\s*\[')
# A late or duplicate reply answers a probe that is already accounted for.
_NO_PROBE = ("late", "dup", "error")


def detect(head: str) -> bool:
    # A table may have a column "hop" too, but it holds no list of results.
    marked = _MARK.search(head) or (_HOP.search(head) and _RESULTS.search(head))
    return looks_like_json(head) and bool(marked) and '"delay_ms"' not in head


def read(source: Source) -> Iterator[Item]:
    return in_time_order(converted(source, _result), source)


def _result(line: int, record: Json) -> Trace | Ping:
    entries = record["result"] if "type" not in record else record.get("result", [])
    kind = record.get("type") or ("traceroute" if any("hop" in e for e in entries) else "ping")
    if kind not in ("traceroute", "ping"):
        raise InputError(f"an Atlas result of type {quoted(kind)} has no path delay")
    ts = epoch_seconds(record["timestamp"]) if "timestamp" in record else math.nan
    source = f"probe-{record['prb_id']}" if "prb_id" in record else None
    target = record.get("dst_addr") or record.get("addr") or record.get("dst_name")
    if kind == "ping" and target and not entries and record.get("sent"):  # the oldest firmware
        ping = Ping.summary(line, ts, target, record.get("avg"), record["sent"], record["rcvd"])
        return ping._replace(source=source)
    errors = [entry["error"] for entry in entries if "error" in entry]
    if len(errors) == len(entries):
        if target and errors and all("unreachable" in error.lower() for error in errors):
            if kind == "ping":
                return Ping(line, ts, source, target, [None] * len(errors))
            return Trace(line, ts, source, target, [silent_hop(3)])
        raise InputError(f"the probe sent nothing: {quoted(errors[0] if errors else 'no result')}")
    if kind == "traceroute":
        return Trace(line, ts, source, target, list(map(_hop, entries)))
    if not target:
        raise InputError("the ping names no target")
    rtts = [probe.get("rtt") for probe in entries if probe.keys().isdisjoint(_NO_PROBE)]
    return Ping(line, ts, source, target, rtts)


def _hop(entry: Json) -> Hop:
    hosts: list[str | None] = []
    rtts = []
    for probe in entry.get("result", ()):
        if "late" in probe or "dup" in probe or "error" in probe:  # quicker than `_NO_PROBE`
            continue
        # "Host unreachable" comes after the router's own wait for ARP, so its time is no delay.
        if probe.get("err") != "H" and "from" in probe and "rtt" in probe:
            hosts.append(probe["from"] or "")  # null is a bad address, not a lost probe
            rtts.append(probe["rtt"])
        else:
            hosts.append(None)
    return tuple(hosts), rtts, len(hosts), len(rtts)
