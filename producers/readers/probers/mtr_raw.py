"""mtr --raw: `x HOP SEQ` for a probe sent, `h HOP ADDRESS`, and `p HOP MICROSECONDS SEQ`."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from producers.readers.io.source import Source
from producers.readers.probers.date_lines import DateLines
from producers.readers.results import Item, Reply, Skip, Trace, hop_of

_LINE = re.compile(r"([xh]) (\d{1,3}) (\S+)|(p) (\d{1,3}) (\d{1,12})(?: (\d+))?")
_OPEN_SWEEPS = 3  # replies may come in after later sweeps have begun


@dataclass
class _Sweep:
    """One probe to each hop."""

    line: int
    ts: float
    sequence: dict[int, str | None] = field(default_factory=dict)
    replies: dict[int, Reply] = field(default_factory=dict)

    def trace(self, furthest: tuple[int, str | None]) -> Trace:
        """The log names no target, so the furthest hop that has answered stands for it."""
        target = furthest[1] if furthest[0] in self.sequence else None
        hops = [hop_of([self.replies.get(hop)]) for hop in sorted(self.sequence)]
        return Trace(self.line, self.ts, None, target, hops)


def detect(head: str) -> bool:
    return all(re.search(start, head, re.MULTILINE) for start in (r"^h \d+ \S+$", r"^p \d+ \d+"))


def read(source: Source) -> Iterator[Item]:
    dates = DateLines(source)
    sweeps: deque[_Sweep] = deque()
    addresses: dict[int, str] = {}
    furthest: tuple[int, str | None] = -1, None
    first_probe = None
    for number, line in source.lines():
        if line is None or line[:2] in ("d ", "m ") or dates.take(line):
            continue
        if not (match := _LINE.fullmatch(line)):
            yield Skip(number, "the line cannot be read")
            continue
        kind, position, value, *sequence = filter(None, match.groups())
        hop = int(position)
        if kind == "h":
            addresses[hop] = value
            continue
        if kind == "x" and value == first_probe:  # another run, perhaps to another target
            yield from (sweep.trace(furthest) for sweep in sweeps)
            sweeps, furthest = deque(), (-1, None)
        first_probe = first_probe or (value if kind == "x" else None)
        # Old versions print no `x` lines and no sequence numbers.
        if kind == "x" or not sequence:
            if not sweeps or hop in sweeps[-1].sequence:
                sweeps.append(_Sweep(number, dates.ts))
            sweeps[-1].sequence[hop] = value if kind == "x" else None
        if kind == "p" and hop in addresses:
            wanted = sequence[0] if sequence else None
            sweep = next((s for s in reversed(sweeps) if s.sequence.get(hop, "") == wanted), None)
            if sweep:
                sweep.replies[hop] = Reply(addresses[hop], int(value) / 1000)
                furthest = (hop, addresses[hop]) if hop >= furthest[0] else furthest
        if len(sweeps) > _OPEN_SWEEPS:
            yield sweeps.popleft().trace(furthest)
    yield from (sweep.trace(furthest) for sweep in sweeps)
