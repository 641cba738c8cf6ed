"""The tables of WinMTR and of pathping, in any language."""

import re
from collections.abc import Iterator

from producers.readers.io.source import Source
from producers.readers.probers.date_lines import DateLines, undated
from producers.readers.probers.hop_table import hop_from
from producers.readers.results import Hop, Item, Trace

_COUNT = r"\s*\d{1,7}\s*"
_WINMTR_ROW = re.compile(
    rf"^\|(?P<host>[^|]*) -{_COUNT}\|(?P<sent>{_COUNT})\|(?P<received>{_COUNT})"
    rf"\|{_COUNT}\|(?P<average>{_COUNT})\|",
    re.MULTILINE,
)
_PATHPING_ROW = re.compile(
    r"^\d{1,3} +(?:---|(?P<average>\d{1,7}) ?\S+) +(?P<lost>\d{1,7})/ *(?P<sent>\d{1,7}) *= *\d+%"
    r" +\d+/ *\d+ *= *\d+% +(?P<host>\S.*)",
    re.MULTILINE,
)
# WinMTR's titles, or the hop 0 with which pathping begins.
_START = re.compile(r"\|.* - +% +\||0 +\S")


def detect(head: str) -> bool:
    head = undated(head) if "%" in head or "|" in head else ""
    return bool(_WINMTR_ROW.search(head) or _PATHPING_ROW.search(head))


def read(source: Source) -> Iterator[Item]:
    dates = DateLines(source)
    hops: list[Hop] = []
    trace: Trace | None = None
    for number, line in dates:
        if line is None or _START.match(line):
            yield from [trace] if trace else []
            trace = None
        elif row := _WINMTR_ROW.match(line) or _PATHPING_ROW.match(line):
            trace = trace or Trace(number, dates.ts, None, None, hops := [])
            figures = {"Snt": row["sent"], "Avg": row["average"] or 0}
            figures |= {"Rcv": row["received"]} if row.re is _WINMTR_ROW else {"Drop": row["lost"]}
            hops.append(hop_from(row["host"], figures))
    if trace:
        yield trace
