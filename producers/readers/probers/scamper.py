"""scamper's traces and pings, as `sc_warts2json` or `scamper -O json` writes them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.addresses import public_address
from pipeline.records.names import quoted
from pipeline.records.times import epoch_seconds
from producers.readers.io.json_stream import converted
from producers.readers.io.sorting import in_time_order
from producers.readers.io.source import Source
from producers.readers.results import Hop, Item, Ping, Reply, Trace, hop_of

_MARK = re.compile(r'"type"\s*:\s*"cycle-start"|"(probe_ttl|ping_sent|stop_reason)"\s*:')


def detect(head: str) -> bool:
    return _MARK.search(head) is not None


def read(source: Source) -> Iterator[Item]:
    hostname = None

    def result(line: int, record: Json) -> Item | None:
        nonlocal hostname
        kind = record["type"]
        if kind in ("cycle-start", "cycle-stop", "cycle-def", "list"):
            hostname = record.get("hostname", hostname)
            return None
        if kind not in ("trace", "ping"):
            raise InputError(f"a scamper result of type {quoted(kind)} has no path delay")
        answers = record.get("hops" if kind == "trace" else "responses", [])
        # Converted archives have a start of 0, but keep each probe's own time.
        times = [record.get("start", {}), *(answer.get("tx", {}) for answer in answers)]
        ts = next((epoch_seconds(time["sec"]) for time in times if time.get("sec")), math.nan)
        prober = public_address(record["src"]) or hostname
        if kind == "trace":
            return Trace(line, ts, prober, record["dst"], _hops(answers))
        return Ping(line, ts, prober, record["dst"], _rtts(record, answers))

    return in_time_order(converted(source, result), source)


def _hops(answers: list[Json]) -> list[Hop]:
    by_ttl: defaultdict[int, list[Reply]] = defaultdict(list)
    for answer in answers:
        # "Host unreachable", in IPv4 and IPv6, comes after the router's own wait for its neighbour.
        unreachable = (3, 1) if "." in answer["addr"] else (1, 3)
        if (answer.get("icmp_type"), answer.get("icmp_code")) == unreachable:
            continue
        by_ttl[answer["probe_ttl"]].append(Reply(answer["addr"], answer["rtt"]))
    return [hop_of(by_ttl[ttl]) for ttl in sorted(by_ttl)]


def _rtts(record: Json, answers: list[Json]) -> list[float | None]:
    # An error from a router on the way is no reply, and a second reply to a probe is no sample.
    first = {a["seq"]: a["rtt"] for a in reversed(answers) if a["from"] == record["dst"]}
    return [first.get(probe) for probe in range(min(record["ping_sent"], limits.PROBES))]
