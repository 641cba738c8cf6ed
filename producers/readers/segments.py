"""What traces and pings say about links.

A trace becomes one sample for each pair of consecutive answering hops: the difference of their
round-trip times. Within one trace, that cancels the queueing that the two hops share.
"""

import math
from collections import OrderedDict
from functools import lru_cache
from itertools import pairwise, repeat
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.addresses import Ranges, canonical, node_name
from pipeline.records.measurements import check_probes
from pipeline.records.names import check_name
from pipeline.records.pairs import Announcement, Pair
from producers.readers.result_rows import Row
from producers.readers.results import Result, Trace, addresses, silent_hop
from producers.readers.trace_hops import (
    MOST_NODES,
    Answers,
    HopReader,
    Step,
    checked_rtt,
    link_of,
)
from producers.readers.trace_loss import LossPlacer

_REPEAT_SECONDS = 600.0  # an unchanged route is announced again, so that it does not expire
_MOST_HOPS, _MOST_TTL = 512, 255
_ROUTES_REMEMBERED = 8192

# By source and node: the link by which a trace last went on to its end.
_Onward = dict[tuple[str, str], str]


class _Route(NamedTuple):
    links: tuple[str, ...]
    starts: tuple[str, ...]  # the node that each link leaves
    silent: tuple[int, ...]  # the routers within each link


class _Traced(NamedTuple):
    route: _Route
    complete: bool
    announced: float  # when


class Segmenter:
    """Remembers each pair's latest traced route, to say when it changes or is cut short."""

    def __init__(self, shared: Ranges) -> None:
        self._shared, self._losses = shared, LossPlacer()
        self._routes: OrderedDict[Pair, _Traced] = OrderedDict()
        self._announcements: list[Announcement] = []
        self._onward: _Onward = {}
        self._hops = HopReader(shared)
        self.labels = self._hops.labels

    def rows(self, result: Result) -> list[Row]:
        """The route that a trace shows, which places its links and leads pings; then its samples.

        Raises InputError for a result that says nothing about any link.
        """
        source = check_name(result.source, "source")
        if isinstance(result, Trace):
            rows = self._segments(result, source)
        else:
            pair = Pair.remembered(source, result.target)
            delays = [math.nan if rtt is None else checked_rtt(rtt) for rtt in result.rtts_ms]
            counts = map(check_probes, result.probes) if result.probes else repeat(1)
            rows = list(zip(repeat(pair), delays, counts))
        if not rows:
            raise InputError("no probe was answered or reported lost")
        while self._announcements:
            rows.insert(0, (self._announcements.pop(), math.nan, 0))
        return rows

    def _segments(self, trace: Trace, source: str) -> list[Row]:
        if len(trace.hops) > _MOST_HOPS:
            raise InputError(f"the trace has over {_MOST_HOPS} hops")
        if not (hops := self._hops.answered(trace.hops, source)):
            return [self._first_link_lost(trace, source)]
        target = node_name(trace.target, source, self._shared) if trace.target else None
        last, _, _, last_sent = hops[-1]
        reached = target in last.distinct if target else bool(addresses(trace.hops[-1]))
        nodes = [source, *[step.main for step, _, _, _ in hops]]
        losses = self._losses.forward_losses(source, hops, reached)
        samples, cut = _link_samples(source, hops, losses), None
        silent = _silent_before(trace) if len(hops) < len(trace.hops) else (0,) * len(hops)
        if reached:
            pair = Pair.remembered(source, trace.target or _last_address(trace, last))
            self._remember(
                pair, (*nodes[:-1], target or last.main), silent, trace.ts, complete=True
            )
        elif target:
            pair = Pair.remembered(source, trace.target)
            if not (cut := self._link_after(pair, last.main)):
                # One link stands for the rest of the way.
                self._remember(pair, (*nodes, target), (*silent, 1), trace.ts, complete=False)
        else:
            cut = self._onward.get((source, last.main))
        return [*samples, ((cut,), math.nan, last_sent)] if cut else samples

    def _first_link_lost(self, trace: Trace, source: str) -> Row:
        traced = self._routes.get(Pair.checked(source, trace.target)) if trace.target else None
        link = traced.route.links[0] if traced else self._onward.get((source, source))
        _, _, sent, _ = trace.hops[0] if trace.hops else silent_hop(0)
        if not (link and sent):
            raise InputError("no hop answered" if trace.hops else "the trace lists no hops")
        return (link,), math.nan, check_probes(sent)

    def _link_after(self, pair: Pair, node: str) -> str | None:
        """Where a trace now stops, if the last one to arrive went on from this node."""
        traced = self._routes.get(pair)
        if traced and traced.complete and node in traced.route.starts:
            return traced.route.links[traced.route.starts.index(node)]
        return None

    def _remember(
        self, pair: Pair, nodes: tuple[str, ...], silent: tuple[int, ...], ts: float, complete: bool
    ) -> None:
        route, onward = _route_through(nodes, silent, complete)
        if not route.links:
            return
        before = self._routes.pop(pair, None)
        if before and before.route == route and not ts - before.announced > _REPEAT_SECONDS:
            ts = before.announced
        else:
            self._announcements.append(Announcement(pair, route.links, silent=route.silent))
            if len(self._onward) > MOST_NODES:
                self._onward.clear()
            self._onward.update(onward)
        self._routes[pair] = _Traced(route, complete, ts)
        if len(self._routes) > limits.ANNOUNCED_ROUTES:
            self._routes.popitem(last=False)


def _silent_before(trace: Trace) -> tuple[int, ...]:
    """For each hop that answered, how many just before it did not."""
    answered = [place for place, (_, rtts, _, _) in enumerate(trace.hops) if rtts]
    return tuple(min(far - near - 1, _MOST_TTL) for near, far in pairwise([-1, *answered]))


def _last_address(trace: Trace, last: Step) -> str:
    """The address of the node that answered most at the last hop, with no mark of its source."""
    hosts = next(hosts for hosts, rtts, _, _ in reversed(trace.hops) if rtts)
    host = hosts[last.nodes.index(last.main)]
    return canonical(check_name(host[0] if isinstance(host, tuple) else host, "hop"))[0]


def _link_samples(source: str, hops: list[Answers], losses: list[float]) -> list[Row]:
    """`losses` are the shares of the probes that were lost on the way to each hop."""
    samples: list[Row] = []
    near, near_rtt, before = source, {source: 0.0}, 0.0
    for (far, far_rtt, _, sent), after in zip(hops, losses, strict=True):
        links = far.links
        is_shared = after or len(links) > 1
        arrived = (round((1 - after) * sent / (len(links) or 1)) or 1) if is_shared else sent
        for a, b, link in links:
            samples.append((link, far_rtt[b] - near_rtt[a], arrived))
        if after != before and (lost := round((after - before) * sent)) and near != far.main:
            samples.append((link_of(near, far.main), math.nan, lost))
        near, near_rtt, before = far.main, far_rtt, after
    return samples


@lru_cache(_ROUTES_REMEMBERED)
def _route_through(
    nodes: tuple[str, ...], silent: tuple[int, ...], complete: bool
) -> tuple[_Route, _Onward]:
    """Of a route that was cut short, only the first link is known to lead on."""
    steps = [(a, link_of(a, b)[0]) for a, b in pairwise(nodes) if a != b]
    within = [count for (a, b), count in zip(pairwise(nodes), silent, strict=True) if a != b]
    links, starts = [link for _, link in steps], [start for start, _ in steps]
    route = _Route(tuple(links), tuple(starts), tuple(within))
    leading = steps if complete else steps[:1]
    return route, {(nodes[0], start): link for start, link in leading}
