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
from pipeline.records.addresses import Ranges, node_name
from pipeline.records.measurements import check_probes
from pipeline.records.names import check_name
from pipeline.records.pairs import Announcement, Pair
from producers.readers.results import Result, Trace, addresses, silent_hop
from producers.readers.trace_hops import (
    MOST_NODES,
    Answers,
    HopReader,
    at_source,
    checked_rtt,
    link_of,
    links_between,
)
from producers.readers.trace_loss import LossPlacer

_REPEAT_SECONDS = 600.0  # an unchanged route is announced again, so that it does not expire
_MOST_HOPS = 512
_ROUTES_REMEMBERED = 8192


Sample = tuple[tuple[str, ...] | Pair, float, int]  # a route, its delay or NaN, and how many probes


class _Traced(NamedTuple):
    links: tuple[str, ...]
    complete: bool
    announced: float  # when


class Segmenter:
    """Remembers each pair's latest traced route, to say when it changes or is cut short."""

    def __init__(self, shared: Ranges) -> None:
        self._shared, self._losses = shared, LossPlacer()
        self._routes: OrderedDict[Pair, _Traced] = OrderedDict()
        self._announcements: list[Announcement] = []
        # By source and node: the link by which a trace last went on to its end.
        self._onward: dict[tuple[str, str], str] = {}
        self._hops = HopReader(shared)
        self.labels = self._hops.labels

    def samples(self, result: Result) -> list[Sample]:
        """Raises InputError for a result that says nothing about any link."""
        source = check_name(result.source, "source")
        if isinstance(result, Trace):
            samples = self._segments(result, source)
        else:
            pair = Pair.remembered(source, result.target)
            delays = [math.nan if rtt is None else checked_rtt(rtt) for rtt in result.rtts_ms]
            counts = map(check_probes, result.probes) if result.probes else repeat(1)
            samples = list(zip(repeat(pair), delays, counts))
        if not samples:
            raise InputError("no probe was answered or reported lost")
        return samples

    def take_announcements(self) -> list[Announcement]:
        """The routes that traces have shown since the last call, for pings to follow."""
        announcements, self._announcements = self._announcements, []
        return announcements

    def _segments(self, trace: Trace, source: str) -> list[Sample]:
        if len(trace.hops) > _MOST_HOPS:
            raise InputError(f"the trace has over {_MOST_HOPS} hops")
        if not (hops := self._hops.answered(trace.hops, source)):
            return [self._first_link_lost(trace, source)]
        target = node_name(trace.target, source, self._shared) if trace.target else None
        last, _, _, last_sent = hops[-1]
        reached = target in last.distinct if target else bool(addresses(trace.hops[-1]))
        counts = [(who.main, lost, sent) for who, _, lost, sent in hops]
        samples = _link_samples(source, hops, self._losses.forward_losses(source, counts, reached))

        nodes, cut = [source, *[node for node, _, _ in counts]], None
        if reached:
            pair = Pair.remembered(source, trace.target or last.main.removesuffix(f"@{source}"))
            self._remember(pair, (*nodes[:-1], target or last.main), trace.ts, complete=True)
        elif target:
            pair = Pair.remembered(source, trace.target)
            if not (cut := self._link_after(pair, last.main)):
                # One link stands for the rest of the way.
                self._remember(pair, (*nodes, target), trace.ts, complete=False)
        else:
            cut = self._onward.get((source, last.main))
        return [*samples, ((cut,), math.nan, last_sent)] if cut else samples

    def _first_link_lost(self, trace: Trace, source: str) -> Sample:
        traced = self._routes.get(Pair.checked(source, trace.target)) if trace.target else None
        link = traced.links[0] if traced else self._onward.get((source, source))
        _, _, sent, _ = trace.hops[0] if trace.hops else silent_hop(0)
        if not (link and sent):
            raise InputError("no hop answered")
        return (link,), math.nan, check_probes(sent)

    def _link_after(self, pair: Pair, node: str) -> str | None:
        """Where a trace now stops, if the last one to arrive went on from this node."""
        traced = self._routes.get(pair)
        links = traced.links if traced and traced.complete else ()
        return next((link for link in links if link.startswith(f"{node}>")), None)

    def _remember(self, pair: Pair, nodes: tuple[str, ...], ts: float, complete: bool) -> None:
        if not (links := _route_through(nodes)):
            return
        before = self._routes.pop(pair, None)
        if before and before.links == links and not ts - before.announced > _REPEAT_SECONDS:
            ts = before.announced
        else:
            self._announcements.append(Announcement(pair, links))
            if len(self._onward) > MOST_NODES:
                self._onward.clear()
            self._onward.update(_onward_links(pair.source, links if complete else links[:1]))
        self._routes[pair] = _Traced(links, complete, ts)
        if len(self._routes) > limits.ANNOUNCED_ROUTES:
            self._routes.popitem(last=False)


def _link_samples(source: str, hops: list[Answers], losses: list[float]) -> list[Sample]:
    """`losses` are the shares of the probes that were lost on the way to each hop."""
    samples: list[Sample] = []
    near, near_rtt, before = at_source(source), {source: 0.0}, 0.0
    for (far, far_rtt, _, sent), after in zip(hops, losses, strict=True):
        links = links_between(near, far)
        is_shared = after or len(links) > 1
        arrived = (round((1 - after) * sent / (len(links) or 1)) or 1) if is_shared else sent
        for a, b, link in links:
            samples.append((link, far_rtt[b] - near_rtt[a], arrived))
        if after != before and (lost := round((after - before) * sent)) and near.main != far.main:
            samples.append((link_of(near.main, far.main), math.nan, lost))
        near, near_rtt, before = far, far_rtt, after
    return samples


@lru_cache(_ROUTES_REMEMBERED)
def _route_through(nodes: tuple[str, ...]) -> tuple[str, ...]:
    return tuple([link_of(a, b)[0] for a, b in pairwise(nodes) if a != b])


@lru_cache(_ROUTES_REMEMBERED)
def _onward_links(source: str, links: tuple[str, ...]) -> dict[tuple[str, str], str]:
    return {(source, link.partition(">")[0]): link for link in links}
