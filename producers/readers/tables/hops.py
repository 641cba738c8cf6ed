"""A table with a row for each hop, as traces."""

import math
from dataclasses import dataclass, field

from producers.readers.results import Hop, Trace, silent_hop
from producers.readers.targets import Targets


@dataclass
class _Open:
    line: int
    ts: float
    hops: dict[int, Hop] = field(default_factory=dict)


class HopRows:
    """A trace ends when its hop numbers start again. Rows of several targets may alternate."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, str], _Open] = {}
        self._ended: list[Trace] = []
        self._targets = Targets()

    def add(self, line: int, ts: float, ends: tuple[str, str], number: int, hop: Hop) -> None:
        trace = self._open.get(ends)
        if trace and (number < max(trace.hops) or (number == 1 and ts > trace.ts)):
            self._end(ends)
        hops = self._open.setdefault(ends, _Open(line, ts)).hops
        if before := hops.get(number):  # a row for each probe
            hosts, rtts, sent, received = before
            hop = (*hosts, *hop[0]), (*rtts, *hop[1]), sent + hop[2], received + hop[3]
        hops[number] = hop

    def take(self, at_end: bool) -> list[Trace]:
        for ends in list(self._open) if at_end else ():
            self._end(ends)
        ended, self._ended = self._ended, []
        return sorted(ended, key=lambda trace: trace.line)

    def _end(self, ends: tuple[str, str]) -> None:
        trace, (source, target) = self._open.pop(ends), ends
        hops = list(trace.hops.values())
        ended = Trace(trace.line, trace.ts, source or None, target or None, hops)
        by_name = any(map(str.isalpha, target)) and ":" not in target
        self._ended.append(self._targets.resolved(ended) if by_name else ended)


def hop_of_row(address: str, rtt_ms: float, answered: int, lost: int) -> Hop:
    if math.isnan(rtt_ms) or not answered or not address.strip("*?"):
        return silent_hop(answered + lost)
    return (address,), (rtt_ms,), answered + lost, answered
