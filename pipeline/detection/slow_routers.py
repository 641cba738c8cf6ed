"""Tells a router that is slow to answer probes from a slow link.

Such a router lengthens the segment to it and shortens the one from it, and does the opposite when
it recovers. Traffic through it is not delayed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats
from pipeline.detection import tuning
from pipeline.detection.delay_evidence import delay_evidence
from pipeline.detection.hops import FROM, TO, Hops
from pipeline.detection.subnetwork import Subnetwork
from pipeline.detection.watch import Watch


class Rise(NamedTuple):
    link: int  # the caller's number for it
    column: int
    size: float
    since: int  # a tick


@dataclass
class _Walk:
    """A search, hop by hop, for the fall that would cancel a rise."""

    rise: Rise
    left: float
    rows: list[int]  # the segments that it has reached


def slow_routers(watch: Watch, hops: Hops, rises: list[Rise]) -> set[int]:
    """The links whose rise is cancelled by a fall further on, or just before."""
    found: set[int] = set()
    segments = [(rise, row) for rise in rises if (row := hops.row_of(rise.column)) is not None]
    for side in FROM, TO:
        walks = [_Walk(rise, rise.size, [row]) for rise, row in segments if rise.link not in found]
        for _ in range(tuning.HOPS_SEARCHED):
            walks = _go_one_hop(watch, hops, walks, side)
            found.update(walk.rise.link for walk in walks if walk.left < walk.rise.size / 2)
            walks = [walk for walk in walks if walk.rise.link not in found]
    return found


def _go_one_hop(watch: Watch, hops: Hops, walks: list[_Walk], side: int) -> list[_Walk]:
    """The walks that found samples there. All are measured at once, as a storm has thousands."""
    routes, counts = watch.delay.routes, watch.delay.routes.count
    for walk in walks:
        walk.rows = [row for row in hops.beside(walk.rows, side) if counts[row] >= tuning.WARM]
    if not (walks := [walk for walk in walks if walk.rows]):
        return []
    rows = np.array([row for walk in walks for row in walk.rows])
    lengths = [len(walk.rows) for walk in walks]
    evidence = delay_evidence(watch, rows, np.repeat([walk.rise.since for walk in walks], lengths))
    weighted, going_on, end = evidence.rise * evidence.samples, [], 0
    for walk, length in zip(walks, lengths, strict=True):
        own, end = slice(end, end + length), end + length
        if samples := evidence.samples[own].sum():
            routes.low_run[rows[own]] = 0  # such a fall must not become the normal
            walk.left += weighted[own].sum() / samples
            walk.rows = rows[own][evidence.samples[own] > 0].tolist()
            going_on.append(walk)
    return going_on


def ends_at_slow_router(
    hops: Hops, net: Subnetwork, route: int, rises: Floats, size: float
) -> bool:
    """Whether a route with under half of this one's rise goes the same way, and beyond its end."""
    names = hops.network.routes.names
    links = names[net.rows[route]]
    if isinstance(links, str):
        return False
    crossed = net.matrix.indices[net.matrix.indptr[route] : net.matrix.indptr[route + 1]]
    others, _ = net.routes_of(int(crossed[net.route_counts[crossed].argmin()]))
    healthy = net.rows[others[rises[others] < size / 2]].tolist()
    return any(names[row][: len(links)] == links for row in healthy)
