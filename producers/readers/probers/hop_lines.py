"""The shape that traceroute and tracert share: a header, then a numbered line for each hop."""

import re
from collections.abc import Callable, Iterator

from producers.readers.io.source import Source
from producers.readers.probers.date_lines import DateLines
from producers.readers.probers.shapes import COULD_NOT_START
from producers.readers.results import Item, Reply, Skip, Trace, hop_of

_NUMBERED = re.compile(r"(\d{1,3})(:?)\s+(.*)")


class _Run:
    def __init__(self, line: int, ts: float, target: str | None, most_hops: int) -> None:
        self.line, self.ts, self.target, self.most_hops = line, ts, target, most_hops
        self.hops: list[list[Reply | None]] = []
        self.last_hop = 0

    def complete(self) -> bool:
        replies = self.hops[-1] if self.hops else []
        arrived = any(reply and reply.address == self.target for reply in replies)
        return arrived or self.last_hop >= self.most_hops

    def trace(self) -> Trace:
        return Trace(self.line, self.ts, None, self.target, [hop_of(hop) for hop in self.hops])


def read_traceroutes(
    source: Source, header: re.Pattern[str], replies_in: Callable[[str], list[Reply | None]]
) -> Iterator[Item]:
    """`header` has the groups `address` or `name`, and `hops`; `replies_in` reads a hop's line.

    Some programs print the header to stderr, so a hop number that falls also starts a run.
    """
    dates, run = DateLines(source), None
    for number, line in dates:
        if line is None:
            if run and run.complete():
                yield run.trace()
                run = None
            continue
        start = header.search(line)
        line = line[: start.start()].strip() if start else line  # it may be glued to a hop
        if "bytes from" in line:
            yield Skip(number, "a ping's reply among traces; give the pings a file of their own")
        elif COULD_NOT_START.match(line) and run:
            if run.hops:
                yield run.trace()
                run = _Run(number, dates.ts, run.target, 0)
            run.hops.append([None] * 3)
        elif "packets transmitted" not in line and (hop := _NUMBERED.match(line)):
            position, replies = int(hop[1]), replies_in(hop[3])
            if run and run.hops and hop[2] and position == run.last_hop:  # tracepath's next probe
                run.hops[-1] += replies
                continue
            if not run or position <= run.last_hop:
                yield from [run.trace()] if run else []
                run = _Run(number, dates.ts, None, 30)
            run.last_hop = position
            run.hops.append(replies)
            if not replies:
                yield Skip(number, "the hop cannot be read")
        elif run and run.hops and " ms" in line:  # BSD gives each further address a line
            run.hops[-1] += replies_in(line)
        if start:
            yield from [run.trace()] if run else []
            target = start["address"] or start.groupdict().get("name")
            run = _Run(number, dates.ts, target, int(start["hops"] or 30))
    if run:
        yield run.trace()
