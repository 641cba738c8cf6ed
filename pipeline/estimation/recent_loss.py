"""What became of each route's latest probes, which a snapshot turns into `recent_loss`.

The fates of the last 128 are kept as bits, so that a snapshot can count from wherever the loss
changed. Records that sum up several probes do not give their order, so there are also two counts
that fade.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.tables import Field, Table
from pipeline.arrays import Ints
from pipeline.jit import inlined

_WORD = 64
FATES_KEPT = 2 * _WORD
_PROBE_KEPT = 1 - 1 / 50  # at each probe; a share needs more of them than a level does
_FORGOTTEN = 0.01  # of a probe
_DEAD_AFTER = 5  # losses in a row, and up to twice as many on a route that was lossy before
_LOSSY = 0.3


class RecentFates(Table):
    delivered = Field(np.float32(0))
    lost = Field(np.float32(0))
    newer = Field(np.uint64(0))  # a bit for each probe, set if it was lost; the latest is lowest
    older = Field(np.uint64(0))
    fates = Field(np.int32(0))  # how many of those bits are known
    missed = Field(np.int32(0))  # probes lost since the last answer
    dead_after = Field(np.int32(_DEAD_AFTER))
    revived = Field(math.nan)  # when it last answered after being dead


def lost_among(routes: RecentFates, latest: Ints) -> Ints:
    """How many of each route's `latest` probes were lost."""
    lost = np.zeros(len(latest), np.int64)
    for word, bits in ((routes.newer, latest), (routes.older, latest - _WORD)):
        unwanted = (_WORD - np.clip(bits, 0, _WORD)).astype(np.uint64)
        lost += np.bitwise_count(word << unwanted)
    return lost


@inlined
def count_probes(route: Any, probes: int, were_lost: bool, time: float, answered: float) -> None:
    """`answered` is the time of the route's last answer."""
    if were_lost:
        if not route.missed:
            share = route.lost / max(route.lost + route.delivered, 1.0)
            route.dead_after = int(_DEAD_AFTER * (1 + min(share / _LOSSY, 1.0)))
        if probes == 1 or time != answered:  # or they are the rest of a run that had answers
            route.missed = min(route.missed + probes, FATES_KEPT)
    elif route.missed:
        if route.missed >= route.dead_after:
            route.revived = time
        route.missed = 0

    one = np.uint64(1)
    route.older = route.older << one | route.newer >> np.uint64(_WORD - 1)
    route.newer = route.newer << one | np.uint64(were_lost)
    route.fates = min(route.fates + 1, FATES_KEPT)
    kept, added = _PROBE_KEPT, 1.0
    if probes != 1:
        route.fates = 0
        kept = math.pow(_PROBE_KEPT, float(probes))
        added = (1 - kept) / (1 - _PROBE_KEPT)
    delivered, lost = kept * route.delivered, kept * route.lost
    route.delivered = (delivered if delivered > _FORGOTTEN else 0.0) + added * (not were_lost)
    route.lost = (lost if lost > _FORGOTTEN else 0.0) + added * were_lost
