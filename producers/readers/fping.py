"""fping: a line for each probe (-l, -c, -e), or for each target (-C with -q)."""

import re
from collections.abc import Iterator

from producers.readers.ping import stamp_of
from producers.readers.results import Item, Ping, Skip
from producers.readers.runs import LONGEST_LINE, DateLines
from producers.readers.source import Source

_HOST = r"^(?:\[[\d.]+\] )?(?P<name>[\w.:%-]{1,253})(?: \((?P<address>[\w.:%]+)\))? +"
_NUMBER = r"\d+(?:\.\d+)?"
_PROBE = re.compile(
    rf"{_HOST}(?:: \[\d+\], (?:\d+ bytes, (?P<rtt>{_NUMBER}) ms|timed out)"
    rf"|is alive \((?P<once>{_NUMBER}) ms\)|is unreachable)",
    re.MULTILINE,
)
_ALL_PROBES = re.compile(rf"{_HOST}:(?P<rtts>(?: (?:-|{_NUMBER}))+)$", re.MULTILINE)
_OTHER = re.compile(rf"{_HOST}(?:: (?P<broken>\[)|: xmt/rcv|is alive)")


def detect(head: str) -> bool:
    return bool(_PROBE.search(head) or _ALL_PROBES.match(head) or ": xmt/rcv/%loss" in head)


def read(source: Source) -> Iterator[Item]:
    dates = DateLines(source)
    itemised = False  # then a summary only repeats what the lines before it said
    for number, line in source.lines():
        if line is None or dates.take(line := line[:LONGEST_LINE]):
            continue
        ts = stamp_of(line, dates.ts)
        if probe := _PROBE.match(line):
            itemised, rtt = True, probe["rtt"] or probe["once"]
            target = probe["address"] or probe["name"]
            yield Ping(number, ts, None, target, [float(rtt) if rtt else None])
        elif (summary := _ALL_PROBES.match(line)) and not itemised:
            rtts = [None if rtt == "-" else float(rtt) for rtt in summary["rtts"].split()]
            yield Ping(number, ts, None, summary["address"] or summary["name"], rtts)
        elif (other := _OTHER.match(line)) and other["broken"]:
            yield Skip(number, "the probe's line cannot be read")
        elif other and not itemised:
            yield Skip(number, "the line has no probe times; run fping with -l, -c or -C")
