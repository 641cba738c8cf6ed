"""Where along a trace its probes were lost.

A probe that reached a later hop passed this one, so a hop lost at most what later ones did. Each
hop is asked with probes of its own, so behind a lossy link the hops' counts differ by chance. A
further link is charged only with what chance cannot explain, over the last few traces.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

from producers.readers.trace_hops import Answers

_KEPT = 0.8  # of a hop's counts, from one trace to the next
_FORGOTTEN = 0.05  # lost probes
_SIGNIFICANT = 2.0  # standard errors
_HOPS_REMEMBERED = 100_000


Count = tuple[float, float]  # probes lost, and sent


class LossPlacer:
    def __init__(self) -> None:
        self._recent: dict[str, dict[str, Count]] = {}  # by source and node, where any was lost
        self._remembered = 0

    def forward_losses(self, source: str, hops: Sequence[Answers], reached: bool) -> list[float]:
        """For each hop, the share of the probes that was lost on the way to it."""
        recent = self._add(source, hops)
        # A router at the end of an unfinished trace has nothing behind it to vouch for it.
        vouched = len(hops) if reached else len(hops) - 1
        total = min([lost / sent for _, _, lost, sent in hops[vouched - 1 :]]) if vouched else 0.0
        if not total:
            return [0.0] * len(hops)
        floors = list(accumulate((lost / sent for lost, sent in reversed(recent)), min))[::-1]
        levels, level = [], 0.0
        for floor, (_, sent) in zip(floors[:vouched], recent, strict=False):
            error = math.sqrt(2 * floor * (1 - floor) / sent)
            if not level or floor - level > _SIGNIFICANT * error:
                level = floor
            levels.append(level)
        levels += [level] * (len(hops) - vouched)
        return [total * each / level for each in levels]

    def _add(self, source: str, hops: Sequence[Answers]) -> list[Count]:
        """Each hop's counts over the last few traces, with this one."""
        known = self._recent.pop(source, {})
        others = self._remembered - len(known)
        counts: list[Count] = []
        lost: float
        sent: float
        for step, _, lost, sent in hops:
            if before := known.pop(step.main, None):
                lost, sent = lost + _KEPT * before[0], sent + _KEPT * before[1]
            if lost > _FORGOTTEN and others + len(known) < _HOPS_REMEMBERED:
                known[step.main] = lost, sent
            counts.append((lost, sent))
        if known:
            self._recent[source] = known
        self._remembered = others + len(known)
        return counts
