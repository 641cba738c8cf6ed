"""mtr's report, plain or wide, and the row that its JSON and CSV forms share."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pipeline.errors import InputError
from producers.readers.io.source import Source
from producers.readers.probers.date_lines import LONGEST_LINE, DateLines
from producers.readers.results import Hop, Item, Reply, Skip, Trace

_TITLES = "Loss%|Drop|Rcv|Snt|Last|Best|Avg|Wrst|StDev|Gmean|Jttr|Javg|Jmax|Jint"
_HEADER = re.compile(rf"HOST: (\S+) +((?:{_TITLES})(?: .*)?)$", re.MULTILINE)
_ROW = re.compile(r"\d{1,3}\.(?:\|--| AS\S+|)\s+(\S.*)")
_ADDRESS = re.compile(r"\(([^\s()]+)\)")


def detect(head: str) -> bool:
    return _HEADER.search(head) is not None


def read(source: Source) -> Iterator[Item]:
    dates, titles = DateLines(source), [""]
    trace: Trace | None = None
    hops: list[Hop] = []
    for number, line in source.lines():
        # mtr prints a report all at once, so a pause ends it.
        header = None if line is None else _HEADER.search(line := line[:LONGEST_LINE])
        if trace and (header or (line is None and hops)):
            yield trace
            trace = None
        if header:
            titles, hops = header[2].split(), []
            trace = Trace(number, dates.ts, header[1], None, hops)
        elif line and not dates.take(line) and (row := _ROW.match(line)):
            host, *figures = row[1].rsplit(maxsplit=len(titles))
            try:
                if not trace or len(figures) < len(titles):
                    raise InputError("the row is cut short" if trace else "the row has no header")
                hops.append(hop_from(host, dict(zip(titles, figures, strict=True))))
            except InputError as error:
                yield Skip(number, str(error))
    if trace:
        yield trace


def hop_from(host: str, figures: Mapping[str, Any]) -> Hop:
    """A row with no replies shows 0.0, which is no measurement. Ten probes are the default."""
    try:
        counted = int(figures.get("Rcv", 0)) + int(figures.get("Drop", 0))
        sent = int(
            figures.get("Snt") or (counted if "Rcv" in figures and "Drop" in figures else 10)
        )
        loss = float(str(figures.get("Loss%", 0)).rstrip("%")) / 100
        received = int(figures.get("Rcv", sent - int(figures.get("Drop", round(sent * loss)))))
        average = float(figures["Avg"])
        name = address[1] if (address := _ADDRESS.search(host)) else host.split()[0]
    except KeyError:
        raise InputError("the report has no Avg column") from None
    except (ValueError, OverflowError, IndexError):
        raise InputError("the row's figures cannot be read") from None
    if name == "???" or received == 0:
        return Hop([None], sent, 0)
    return Hop([Reply(name, average)], sent, received)
