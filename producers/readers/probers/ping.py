"""ping from Linux, BSD, macOS, BusyBox and Windows."""

import math
import re
from collections.abc import Iterator

from pipeline.errors import InputError
from pipeline.records.times import epoch_seconds
from producers.readers.io.source import Source
from producers.readers.probers.date_lines import LONGEST_LINE, DateLines
from producers.readers.probers.tracert import milliseconds
from producers.readers.results import Item, Ping, Skip

_HEADER = re.compile(
    r"PING6?\(.*--> (\S+)|PING \S+? ?\((?:\S+ \()?([^\s()]+)\)"
    r"|Pinging (?:\S+ \[)?([^\s\]]+)\]? with"
)
_STAMP = re.compile(r"\[(\d{9,10}\.\d+)\] ")
_FROM = re.compile(r"(?:bytes|Reply) from (?:\S+ \()?([^\s(),]+?)\)?[:,] ")
_SEQUENCE = re.compile(r"(?:seq|req)[= ](\d{1,5})")
_TIME = re.compile(r"time(?:=|(?=<))(<?\d+(?:\.\d+)?) ?ms")
_NO_REPLY = re.compile(
    r"no answer yet|timeout for|timed out|unreachable|exceeded|expired|failure", re.I
)
_SUMMARY = re.compile(r"(\d{1,7}) packets transmitted, (\d{1,7}) ")
_WINDOWS_FAILURES = ("Request", "Reply", "General", "Destination", "PING: transmit")
_PATIENCE = 5  # a probe is lost once this many later ones have been accounted for
_WRAP = 65_536


def detect(head: str) -> bool:
    return bool(_HEADER.search(head) or (_FROM.search(head) and _TIME.search(head)))


def read(source: Source) -> Iterator[Item]:
    dates, run = DateLines(source), _Run(None)
    for number, line in source.lines():
        if line is None or dates.take(line := line[:LONGEST_LINE]):
            continue
        if header := _HEADER.search(line):
            yield from run.give_up(everything=True)
            run = _Run(next(filter(None, header.groups())))
        elif summary := _SUMMARY.search(line):
            yield from run.close(number, int(summary[1]), int(summary[2]))
            run = _Run(None)
        else:
            if run.has_other_sender(line):
                yield from run.give_up(everything=True)
                run = _Run(None)
            run.line, run.ts = number, stamp_of(line, dates.ts)
            yield from run.take(line)
    yield from run.give_up(everything=True)


def stamp_of(line: str, otherwise: float) -> float:
    """The [epoch] that -D puts before a line."""
    stamp = _STAMP.match(line)
    try:
        return epoch_seconds(stamp[1]) if stamp else otherwise
    except InputError:
        return otherwise


class _Run:
    """Most pings print nothing for a lost probe, so losses are found from sequence numbers."""

    def __init__(self, target: str | None) -> None:
        self.line, self.ts, self._target = 0, math.nan, target
        self._announced = target is not None
        self._latest: int | None = None
        self._missing: dict[int, None] = {}
        self._replies = self._lost = self._unreadable = 0

    def has_other_sender(self, line: str) -> bool:
        """With no header, only that shows where the next run begins."""
        sender = None if self._announced or not _TIME.search(line) else _FROM.search(line)
        return bool(sender and self._target and sender[1] != self._target)

    def take(self, line: str) -> Iterator[Item]:
        sender, sequence, time = _FROM.search(line), _SEQUENCE.search(line), _TIME.search(line)
        if "DUP!" in line:
            return
        if sender and time:
            self._target, self._replies = self._target or sender[1], self._replies + 1
            if sequence:
                self._missing.pop(self._advance(int(sequence[1])), None)
            yield Ping(self.line, self.ts, None, self._target, [milliseconds(time[1])])
        elif _NO_REPLY.search(line) and sequence:
            self._advance(int(sequence[1]))
        elif _NO_REPLY.search(line) and line.startswith(_WINDOWS_FAILURES):  # Windows
            yield from self._lose(1)
        elif sender:
            self._replies, self._unreadable = self._replies + 1, self._unreadable + 1
            yield Skip(self.line, "the reply has no time")
        yield from self.give_up()

    def give_up(self, everything: bool = False) -> Iterator[Item]:
        horizon = (self._latest or 0) - (0 if everything else _PATIENCE)
        overdue = [sequence for sequence in self._missing if sequence <= horizon]
        for sequence in overdue:
            del self._missing[sequence]
        answered = min(self._unreadable, len(overdue))
        self._unreadable -= answered
        yield from self._lose(len(overdue) - answered)

    def close(self, line: int, sent: int, received: int) -> Iterator[Item]:
        """The summary also counts what was lost before the first reply and after the last."""
        self.line = line
        if received > self._replies:
            yield Skip(
                line, f"{received - self._replies} replies of the summary are not in the log"
            )
        else:
            yield from self._lose(sent - received - self._lost)

    def _advance(self, sequence: int) -> int:
        """Note every probe up to this one as missing, and return its unwrapped number."""
        latest = sequence - 1 if self._latest is None else self._latest
        ahead = (sequence - latest + _WRAP // 2) % _WRAP - _WRAP // 2
        self._missing |= dict.fromkeys(range(latest + 1, latest + ahead + 1))
        self._latest = latest + max(ahead, 0)
        return latest + ahead

    def _lose(self, count: int) -> Iterator[Item]:
        for _ in range(count if self._target else 0):
            self._lost += 1
            yield Ping(self.line, self.ts, None, self._target or "", [None])
