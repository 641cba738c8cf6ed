"""fping: a line for each probe (-l, -c, -e), or for each target (-q with -c or -C)."""

import re
from collections import Counter
from collections.abc import Iterator

from pipeline.errors import InputError
from producers.readers.io.source import Source
from producers.readers.probers.date_lines import DateLines, undated
from producers.readers.results import Item, Ping, Skip

_HOST = r"^(?P<name>[\w.:%-]{1,253})(?: \((?P<address>[\w.:%]+)\))? +"
_NUMBER = r"\d+(?:\.\d+)?"
_PROBE = re.compile(
    rf"{_HOST}(?:: \[(?P<count>\d{{1,9}})\], (?:\d+ bytes, (?P<rtt>{_NUMBER}) ms|timed out)"
    rf"|is alive \((?P<once>{_NUMBER}) ms\)|is unreachable)",
    re.MULTILINE,
)
_ALL_PROBES = re.compile(rf"{_HOST}:(?P<rtts>(?: (?:-|{_NUMBER}))+)$", re.MULTILINE)
_OTHER = re.compile(
    rf"{_HOST}(?:: (?P<broken>\[)|: xmt/rcv\S* = (?P<sent>\d{{1,5}})/(?P<received>\d{{1,5}})"
    rf"(?:.* = {_NUMBER}/(?P<average>{_NUMBER})/)?|is alive)"
)
_NO_TIMES = "the probes' times are not in the log; run fping with -e, -l, -c or -C"
_LONGEST_GAP = 1_000_000


def detect(head: str) -> bool:
    head = undated(head)
    return bool(_PROBE.search(head) or _ALL_PROBES.match(head) or ": xmt/rcv/%loss" in head)


def read(source: Source) -> Iterator[Item]:
    dates, has_times = DateLines(source), False
    # Each target's replies and losses since its last summary, which would repeat them.
    itemised: dict[str, Counter[bool]] = {}
    latest: dict[str, int] = {}
    for number, line in dates:
        match = line and (_PROBE.match(line) or _ALL_PROBES.match(line) or _OTHER.match(line))
        if not match:
            continue
        ts, target = dates.ts, match["address"] or match["name"]
        if match.re is _PROBE:
            rtt, seen = match["rtt"] or match["once"], itemised.setdefault(target, Counter())
            if match["count"]:  # before version 5, a lost probe has no line of its own
                count = int(match["count"])
                gap = count - latest.get(target, count) - 1
                latest[target] = count
                if 0 < gap < _LONGEST_GAP:
                    seen[False] += gap
                    yield Ping.summary(number, ts, target, None, gap, 0)
            seen[bool(rtt)] += 1
            has_times = has_times or bool(rtt)
            yield Ping(number, ts, None, target, [float(rtt) if rtt else None])
        elif match.re is _ALL_PROBES:
            if itemised.pop(target, None) is None:
                rtts = [None if rtt == "-" else float(rtt) for rtt in match["rtts"].split()]
                yield Ping(number, ts, None, target, rtts)
        elif match["broken"]:
            latest.pop(target, None)
            yield Skip(number, "the probe's line cannot be read")
        elif match["sent"]:
            yield from _summary(match, number, ts, target, itemised.pop(target, Counter()))
        elif has_times:
            yield Skip(number, _NO_TIMES)
        else:  # its failures alone would read as a total outage
            raise InputError(f"{source.name}, line {number}: {_NO_TIMES}")


def _summary(
    match: re.Match[str], line: int, ts: float, target: str, seen: Counter[bool]
) -> Iterator[Item]:
    sent, received = int(match["sent"]), int(match["received"])
    if seen[True] == received:
        yield from (Ping(line, ts, None, target, [None]) for _ in range(sent - seen.total()))
    elif match["average"] and not seen:
        yield Ping.summary(line, ts, target, float(match["average"]), sent, received)
    else:
        yield Skip(line, _NO_TIMES)
