"""mtr's report, plain or wide, and a copy of its screen."""

import logging
import re
from collections.abc import Iterator

from pipeline.errors import InputError
from pipeline.records.names import printable
from producers.readers.io.source import Source
from producers.readers.probers.date_lines import DateLines, undated
from producers.readers.probers.hop_table import SILENT_HOP, HopTable, hop_table
from producers.readers.results import Hop, Item, Skip, Trace, addresses

log = logging.getLogger(__name__)

_TITLES = "Loss%|Drop|Rcv|Snt|Last|Best|Avg|Wrst|StDev|Gmean|Jttr|Javg|Jmax|Jint"
_HEADER = re.compile(rf"(?:HOST: (\S+)|^Host)[ \t]+((?:{_TITLES})(?:[ \t].*)?)$", re.MULTILINE)
_SCREEN_TITLE = re.compile(r"(\S+) \([\da-f.:]+\)(?: ->|  |$)")
_ROW = re.compile(r"\d{1,3}\.(?:\|--|(?=\s))\s*(\S.*)")
_NO_FIGURES = re.compile(r"(?:AS\S+\s+)?(?:\?\?\?|\([a-z ]+\))")
# Without -w the titles start in this column, and a host that reaches them is cut off.
_NARROW_TITLES, _NARROW_HOST = 34, 25


def detect(head: str) -> bool:
    return ("HOST:" in head or "Host" in head) and _HEADER.search(undated(head)) is not None


def read(source: Source) -> Iterator[Item]:
    dates, table = DateLines(source), hop_table(())
    trace: Trace | None = None
    hops: list[Hop] = []
    prober, narrow, warned = None, False, False
    for number, line in dates:
        if line is None:  # mtr prints a report all at once, so a pause ends it
            if trace and hops:
                yield trace
                trace = None
        elif (row := _ROW.match(line)) and "HOST: " not in line:
            try:
                if not trace:
                    raise InputError("the row has no header")
                host, hop = _row(row[1], table)
            except InputError as error:
                yield Skip(number, str(error))
                continue
            if narrow and len(host) == _NARROW_HOST and not host.endswith(")"):
                hop = _kept_apart(hop, hops)
                if not warned:
                    warned = True
                    log.warning(
                        "%s, line %d: mtr cut a host's name short, so different routers may "
                        "look like one; run it with -n or -w",
                        printable(source.name),
                        number,
                    )
            hops.append(hop)
        elif header := _HEADER.search(line):
            if trace:  # with no route at all, a report has no rows
                yield trace if hops else trace._replace(hops=[SILENT_HOP])
            table, hops = hop_table(tuple(header[2].split())), []
            narrow = header.start(2) - header.start() == _NARROW_TITLES
            trace = Trace(number, dates.ts, header[1] or prober, None, hops)
        elif title := _SCREEN_TITLE.match(line):
            prober = title[1]
    if trace:
        yield trace


def _row(text: str, table: HopTable) -> tuple[str, Hop]:
    if text[-1] in "?)" and _NO_FIGURES.fullmatch(text):
        return text, SILENT_HOP
    cells = text.rsplit(None, table.width)
    if len(cells) <= table.width:
        raise InputError("the row is cut short")
    return cells[0], table.hop(cells[0], cells)


def _kept_apart(hop: Hop, earlier: list[Hop]) -> Hop:
    """Number the hops of one report whose names were cut to the same text."""
    if not isinstance(host := hop[0][0], tuple):
        return hop
    address, name, asn = host
    names = [other.partition("#")[0] for each in earlier for other in addresses(each)]
    if repeats := names.count(address):
        return ((f"{address}#{repeats + 1}", name, asn),), *hop[1:]
    return hop
