"""mtr --csv."""

import re
from collections.abc import Iterator

from pipeline.errors import InputError
from pipeline.records.times import epoch_seconds
from producers.readers.io.source import Source
from producers.readers.probers.hop_table import hop_from
from producers.readers.results import Hop, Item, Skip, Trace
from producers.readers.targets import Targets

_DEFAULT_HEADER = "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%,Snt, ,Last,Avg,Best,Wrst,StDev"


def detect(head: str) -> bool:
    return re.search(r"^(Mtr_Version|MTR\.[\w.-]+),", head, re.MULTILINE) is not None


def read(source: Source) -> Iterator[Item]:
    targets = Targets()
    return (targets.resolved(item) if isinstance(item, Trace) else item for item in _items(source))


def _items(source: Source) -> Iterator[Item]:
    titles, last_hop = _DEFAULT_HEADER.split(","), 0
    trace: Trace | None = None
    hops: list[Hop] = []
    for number, line in source.lines():
        if line is None:
            yield from [trace] if trace else []
            trace = None
        elif line.startswith("Mtr_Version"):
            titles = line.rstrip(",").split(",")
        elif line.startswith("MTR."):
            try:
                row = dict(zip(titles, line.rstrip(",").split(","), strict=True))
                ts, hop, position = (
                    epoch_seconds(row["Start_Time"]),
                    hop_from(row["Ip"], row),
                    int(row["Hop"]),
                )
            except (KeyError, ValueError) as error:
                yield Skip(
                    number,
                    str(error)
                    if isinstance(error, InputError)
                    else "the row does not match its header",
                )
                continue
            if trace and ts == trace.ts and position == last_hop > 1:
                continue  # a further address of the hop, with the same figures
            if not trace or position <= last_hop or ts != trace.ts:
                yield from [trace] if trace else []
                trace = Trace(number, ts, None, row.get("Host"), hops := [])
            hops.append(hop)
            last_hop = position
    if trace:
        yield trace
