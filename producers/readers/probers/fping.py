"""fping: a line for each probe (-l, -c, -e), or for each target (-C with -q)."""

import re
from collections import Counter
from collections.abc import Iterator

from producers.readers.io.source import Source
from producers.readers.probers.date_lines import LONGEST_LINE, DateLines
from producers.readers.probers.ping import stamp_of
from producers.readers.results import Item, Ping, Skip

_HOST = r"^(?:\[[\d.]+\] )?(?P<name>[\w.:%-]{1,253})(?: \((?P<address>[\w.:%]+)\))? +"
_NUMBER = r"\d+(?:\.\d+)?"
_PROBE = re.compile(
    rf"{_HOST}(?:: \[\d+\], (?:\d+ bytes, (?P<rtt>{_NUMBER}) ms|timed out)"
    rf"|is alive \((?P<once>{_NUMBER}) ms\)|is unreachable)",
    re.MULTILINE,
)
_ALL_PROBES = re.compile(rf"{_HOST}:(?P<rtts>(?: (?:-|{_NUMBER}))+)$", re.MULTILINE)
_OTHER = re.compile(
    rf"{_HOST}(?:: (?P<broken>\[)"
    rf"|: xmt/rcv\S* = (?P<sent>\d{{1,5}})/(?P<received>\d{{1,5}})|is alive)"
)


def detect(head: str) -> bool:
    return bool(_PROBE.search(head) or _ALL_PROBES.match(head) or ": xmt/rcv/%loss" in head)


def read(source: Source) -> Iterator[Item]:
    dates = DateLines(source)
    # Each target's replies and losses since its last summary, which would repeat them.
    itemised: dict[str, Counter[bool]] = {}
    for number, line in source.lines():
        if line is None or dates.take(line := line[:LONGEST_LINE]):
            continue
        match = _PROBE.match(line) or _ALL_PROBES.match(line) or _OTHER.match(line)
        if not match:
            continue
        ts, target = stamp_of(line, dates.ts), match["address"] or match["name"]
        if match.re is _PROBE:
            rtt = match["rtt"] or match["once"]
            itemised.setdefault(target, Counter())[bool(rtt)] += 1
            yield Ping(number, ts, None, target, [float(rtt) if rtt else None])
        elif match.re is _ALL_PROBES:
            if itemised.pop(target, None) is None:
                rtts = [None if rtt == "-" else float(rtt) for rtt in match["rtts"].split()]
                yield Ping(number, ts, None, target, rtts)
        elif match["broken"]:
            yield Skip(number, "the probe's line cannot be read")
        elif match["sent"] and (seen := itemised.pop(target, Counter()))[True] == int(
            match["received"]
        ):
            # Before version 5, a lost probe has no line of its own.
            for _ in range(int(match["sent"]) - seen.total()):
                yield Ping(number, ts, None, target, [None])
        else:
            yield Skip(number, "the probes' times are not in the log; run fping with -l, -c or -C")
