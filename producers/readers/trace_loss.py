"""Where along a trace its probes were lost.

A probe that reached a later hop passed this one, so a hop lost at most what later ones did. Each
hop is asked with probes of its own, so behind a lossy link the hops' counts differ by chance. A
further link is charged only with what chance cannot explain, over the last few traces.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

_KEPT = 0.8  # of a hop's counts, from one trace to the next
_FORGOTTEN = 0.05  # lost probes
_SIGNIFICANT = 2.0  # standard errors
_HOPS_REMEMBERED = 100_000


class Count(NamedTuple):
    lost: float
    sent: float

    @property
    def share(self) -> float:
        return self.lost / self.sent


class LossPlacer:
    def __init__(self) -> None:
        self._recent: dict[tuple[str, str], Count] = {}  # by source and hop, where any was lost

    def forward_losses(
        self, source: str, hops: Sequence[tuple[str, Count]], reached: bool
    ) -> list[float]:
        """The share of this trace's probes that was lost on the way to the source and each hop."""
        if not self._recent and not any(count.lost for _, count in hops):
            return [0.0] * (len(hops) + 1)
        recent = [self._add((source, node), count) for node, count in hops]
        # A router at the end of an unfinished trace has nothing behind it to vouch for it.
        vouched = len(hops) if reached else len(hops) - 1
        shares = [count.share for _, count in hops]
        total = min(shares[max(vouched - 1, 0) :]) if vouched else 0.0
        if not total:
            return [0.0] * (len(hops) + 1)
        floors = list(accumulate((count.share for count in reversed(recent)), min))[::-1]
        levels, level = [0.0], 0.0
        for floor, count in zip(floors[:vouched], recent, strict=False):
            error = math.sqrt(2 * floor * (1 - floor) / count.sent)
            if not level or floor - level > _SIGNIFICANT * error:
                level = floor
            levels.append(level)
        levels += [level] * (len(hops) - vouched)
        return [total * each / level for each in levels]

    def _add(self, key: tuple[str, str], count: Count) -> Count:
        if before := self._recent.pop(key, None):
            count = Count(count.lost + _KEPT * before.lost, count.sent + _KEPT * before.sent)
        if count.lost > _FORGOTTEN and len(self._recent) < _HOPS_REMEMBERED:
            self._recent[key] = count
        return count
