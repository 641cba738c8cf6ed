"""Tells a router that is slow to answer probes from a slow link.

Such a router lengthens the segment to it and shortens the one from it, and does the opposite when
it recovers. Traffic through it is not delayed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.algebra.system import Rows
from pipeline.arrays import Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.delay_evidence import delay_evidence
from pipeline.detection.hops import FROM, TO, Hops
from pipeline.detection.subnetwork import Subnetwork, span_of
from pipeline.detection.watch import Watch
from pipeline.jit import kernel

_NO_ROUTE = -1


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
    if not segments:
        return found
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


def ending_at_slow_routers(
    hops: Hops, net: Subnetwork, routes: Ints, rises: Floats, sizes: Floats
) -> Ints:
    """Those for which a route with under half the rise goes the same way, and beyond their end."""
    names, found, others = hops.network.routes.names, [], np.full(len(routes), _NO_ROUTE)

    def goes_beyond(other: int, route: int) -> bool:
        links = names[net.rows[route]]
        return not isinstance(links, str) and names[net.rows[other]][: len(links)] == links

    while len(routes):
        _move_to_next_covering(net.entries, net.entries_by_link, rises, sizes, routes, others)
        routes, others = routes[others != _NO_ROUTE], others[others != _NO_ROUTE]
        does = np.array(list(map(goes_beyond, others.tolist(), routes.tolist())), np.bool_)
        found += routes[does].tolist()
        routes, others = routes[~does], others[~does]
    return np.array(found, int)


@kernel
def _move_to_next_covering(
    by_route: Rows, by_link: Rows, rises: Floats, sizes: Floats, routes: Ints, others: Ints
) -> None:
    """For each of `routes`, the next other that has all its links and under half its rise."""
    for i, route in enumerate(routes):
        own = by_route.column[span_of(by_route, route)]
        fewest = by_link.column  # the routes of its least used link
        for link in own:
            crossing = by_link.column[span_of(by_link, link)]
            fewest = crossing if len(crossing) < len(fewest) else fewest
        last, others[i] = others[i], _NO_ROUTE
        for other in fewest:
            if other > last and rises[other] < sizes[route] / 2:
                shared = 0
                for link in by_route.column[span_of(by_route, other)]:
                    shared += link in own
                if shared == len(own):
                    others[i] = other
                    break
