"""fping: a line for each probe (-l, -c, -e), or for each target (-q with -c or -C)."""

import re
from collections.abc import Iterator

from pipeline.errors import InputError
from producers.readers.io.source import Source
from producers.readers.probers.date_lines import DateLines, undated
from producers.readers.probers.ping_run import Run
from producers.readers.results import Item, Ping, Skip

_TARGET = r"(?P<name>[\w.:%-]{1,253})(?: \((?P<address>[\w.:%]+)\))?"
_HOST = rf"^{_TARGET} +"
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
_REFUSED = re.compile(rf"ICMP .*(?:Unreachable|Exceeded).* for ICMP Echo sent to {_TARGET}")
_OWN_LOSSES = re.compile(r"\], timed out| is unreachable")
_NO_TIMES = "the probes' times are not in the log; run fping with -e, -l, -c or -C"


def detect(head: str) -> bool:
    head = undated(head)
    has_probes = _PROBE.search(head) or _ALL_PROBES.match(head) or _REFUSED.match(head)
    return bool(has_probes or ": xmt/rcv/%loss" in head)


def read(source: Source) -> Iterator[Item]:
    dates, has_times = DateLines(source), False
    runs: dict[str, Run] = {}  # each target's probes since its last summary, which repeats them
    tells_losses = bool(_OWN_LOSSES.search(source.head()))  # then an ICMP error only repeats one
    for number, line in dates:
        match = line and (
            _PROBE.match(line)
            or _ALL_PROBES.match(line)
            or _OTHER.match(line)
            or _REFUSED.match(line)
        )
        if not match or (tells_losses and match.re is _REFUSED):
            continue
        target = match["address"] or match["name"]
        run = runs.pop(target, None) or Run(target)
        if match.re is _PROBE and match["count"] == "0" and run.is_past(0):
            yield from run.give_up(everything=True)
            run = Run(target)
        run.line, run.ts, run.announced = number, dates.ts, False
        if match.re is _PROBE:
            runs[target] = run
            count = int(match["count"]) if match["count"] else None
            if rtt := match["rtt"] or match["once"]:
                has_times = True
                yield from run.reply(target, float(rtt), count)
            else:
                tells_losses = True
                yield from run.timed_out(count)
            yield from run.give_up()  # before version 5, a lost probe has no line of its own
        elif match.re is _REFUSED:
            runs[target] = run
            yield from run.refused()
        elif match.re is _ALL_PROBES:
            rtts = [None if rtt == "-" else float(rtt) for rtt in match["rtts"].split()]
            if run.replies or rtts.count(None) == len(rtts):
                yield from run.lose(len(rtts) - run.replies - run.lost)
            else:
                for _ in range(min(run.lost, rtts.count(None))):
                    rtts.remove(None)
                yield Ping(number, run.ts, None, target, rtts)
        elif match["broken"]:
            runs[target] = run
            yield run.unreadable_reply()
        elif match["sent"]:
            yield from _summary(match, run, target)
        elif has_times:
            yield Skip(number, _NO_TIMES)
        else:  # its failures alone would read as a total outage
            raise InputError(f"{source.name}, line {number}: {_NO_TIMES}")
    for run in runs.values():
        yield from run.give_up(everything=True)


def _summary(match: re.Match[str], run: Run, target: str) -> Iterator[Item]:
    sent, received = int(match["sent"]), int(match["received"])
    if run.replies == received:
        yield from run.lose(sent - received - run.lost)
    elif match["average"] and not run.replies:
        average = float(match["average"])
        yield Ping.summary(run.line, run.ts, target, average, sent - run.lost, received)
    else:
        yield Skip(run.line, _NO_TIMES)
