"""mtr --json. It holds no time, so only a date line before it can date it."""

import re
from collections.abc import Iterator

from pipeline.arrays import Json
from producers.readers.io.json_stream import converted
from producers.readers.io.source import Source
from producers.readers.probers.date_lines import DateLines
from producers.readers.probers.hop_table import hop_from
from producers.readers.results import Item, Trace
from producers.readers.targets import Targets


def detect(head: str) -> bool:
    return re.search(r'"report"\s*:\s*\{\s*"(mtr|hubs)"', head) is not None


def read(source: Source) -> Iterator[Item]:
    dates, targets = DateLines(source), Targets()

    def trace(line: int, record: Json) -> Trace:
        report = record["report"]
        hops = [hop_from(f"{hub.get('ASN', '')} {hub['host']}", hub) for hub in report["hubs"]]
        prober, target = report["mtr"].get("src"), report["mtr"].get("dst")
        return targets.resolved(Trace(line, dates.ts, prober, target, hops))

    return (item for item in converted(source, trace, dates.take) if item is not None)
