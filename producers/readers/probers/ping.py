"""ping from Linux, BSD, macOS, BusyBox and Windows, in any language."""

import re
from collections.abc import Iterator

from producers.readers.io.source import Source
from producers.readers.probers import ping_lines
from producers.readers.probers.date_lines import DateLines, undated
from producers.readers.probers.ping_run import Run
from producers.readers.probers.shapes import COULD_NOT_START
from producers.readers.results import Item, Ping, Skip

_HOST = re.compile(r"(?<![\w.-])(?!\d+\.\d+(?![\w.-]))[\w-]+(?:\.[\w-]+)+")  # no decimal number
_STATISTICS = re.compile(r"--- (\S+) ping.* ---", re.I)
_TRANSMITTED = re.compile(r"\d packets transmitted")  # and not a table's heading
_UNTIMED_REPLY = re.compile(r"(?:bytes|Reply) from (?!.*(?:unreachable|exceeded|redirect))", re.I)
_NOT_SENT = re.compile(r"(?:\S*/)?ping6?: send(?:to|msg): ")
_MOST_REMEMBERED = 10_000


def detect(head: str) -> bool:
    return any(
        ping_lines.header(line) or ping_lines.reply(line) or _TRANSMITTED.search(line)
        for line in undated(head).split("\n")
        if "{" not in line
    )


def read(source: Source) -> Iterator[Item]:
    dates, log = DateLines(source), _Log()
    for number, line in dates:
        if line is not None:
            yield from log.take(number, dates.ts, line)
    yield from log.end()


class _Log:
    def __init__(self) -> None:
        self._run = Run()
        self._summary: tuple[Run, int, int] | None = None  # waits for the line with the average
        self._addresses: dict[str, str] = {}
        self._target: str | None = None
        self._next_target: dict[str, str] = {}  # a script takes its targets in turn
        self._probes_a_run = 1
        self._english = False
        self._failed_early: list[tuple[int, float]] = []  # before any target was named

    def take(self, number: int, ts: float, line: str) -> Iterator[Item]:
        run = self._run
        if reply := ping_lines.reply(line):
            self._english = ping_lines.is_english(line)
            if not run.announced and run.target != reply[0]:  # only that shows the next run
                yield from self._start(run := Run(), reply[0])
            run.line, run.ts = number, ts
            if "DUP!" not in line:
                yield from run.reply(*reply, ping_lines.sequence(line))
        elif header := ping_lines.header(line):
            self._english = ping_lines.is_english(line)
            if len(self._addresses) < _MOST_REMEMBERED:
                self._addresses[header.name] = header.address
            yield from self._start(run := Run(header.address, header.windows), header.address)
            run.line, run.ts = number, ts
        elif totals := ping_lines.totals(line):
            run.line, run.ts = number, ts
            yield from self._close(*totals)
            return
        elif self._summary and (average := ping_lines.average(line)) is not None:
            yield from self._summarised(average)
        elif (sequence := ping_lines.sequence(line)) is not None:
            run.line, run.ts = number, ts
            run.advance(sequence)
            if _UNTIMED_REPLY.search(line):
                yield run.unreadable_reply()
        elif run.target and ping_lines.is_windows_failure(line, run.windows, self._english):
            run.line, run.ts = number, ts
            yield from run.lose(1)
        elif _NOT_SENT.match(line):
            run.line, run.ts = number, ts
            run.unsent += 1
        elif self._could_not_start(line):
            yield from self._failed_run(number, ts, line)
        elif _UNTIMED_REPLY.search(line):
            run.line = number
            yield run.unreadable_reply()
        elif not run.target and (named := _STATISTICS.match(line)):
            run.target = self._addresses.get(named[1], named[1])
        yield from run.give_up()

    def end(self) -> Iterator[Item]:
        yield from self._summarised(None)
        yield from self._run.give_up(everything=True)
        yield from self._run.lose(self._run.unsent)
        for number, _ in self._failed_early:
            yield Skip(number, "ping could not start, and the log names no target")

    def _start(self, run: Run, target: str) -> Iterator[Item]:
        failed, self._failed_early = self._failed_early, []
        yield from self.end()
        yield from (Ping(number, ts, None, target, [None]) for number, ts in failed)
        if self._target and len(self._next_target) < _MOST_REMEMBERED:
            self._next_target[self._target] = target
        self._run, self._target = run, target

    def _close(self, sent: int, received: int) -> Iterator[Item]:
        """The summary also counts what was lost before the first reply and after the last."""
        yield from self._summarised(None)
        run, self._run, self._probes_a_run = self._run, Run(), sent
        if not run.target:
            yield Skip(run.line, "the summary names no target; keep ping's first line too")
        elif received <= run.replies:
            yield from run.lose(sent - received - run.lost)
        elif run.replies:
            absent = received - run.replies
            yield Skip(run.line, f"{absent} replies of the summary are not in the log")
        else:
            self._summary = run, sent, received

    def _summarised(self, average: float | None) -> Iterator[Item]:
        """A run of which the log has only the summary, as from -q."""
        if not self._summary:
            return
        (run, sent, received), self._summary = self._summary, None
        if average is None:
            yield Skip(run.line, f"{received} replies of the summary are not in the log")
        else:
            yield Ping.summary(
                run.line, run.ts, run.target or "", average, sent - run.lost, received
            )

    def _could_not_start(self, line: str) -> bool:
        if COULD_NOT_START.match(line):
            return True
        # Windows says so in a sentence with the host's name.
        names = _HOST.findall(line) if line.endswith((".", "。")) and not self._run.target else ()
        return "ping" in line.lower() and any(name in self._addresses for name in names)

    def _failed_run(self, number: int, ts: float, line: str) -> Iterator[Item]:
        if names := _HOST.findall(line.removeprefix("/")):
            target = self._addresses.get(names[0], names[0])
        elif self._target:
            target = self._next_target.get(self._target, self._target)
        else:
            self._failed_early.append((number, ts))
            return
        self._target = target
        yield Ping.summary(number, ts, target, None, self._probes_a_run, 0)
