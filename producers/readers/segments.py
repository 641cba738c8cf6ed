"""What traces and pings say about links.

A trace becomes one sample for each pair of consecutive answering hops: the difference of their
round-trip times. Within one trace, that cancels the queueing that the two hops share.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.addresses import Ranges, node_name
from pipeline.records.measurements import check_probes
from pipeline.records.names import check_links, check_name, quoted
from pipeline.records.pairs import Announcement, Pair
from producers.readers.results import Hop, Ping, Reply, Trace
from producers.readers.trace_loss import Count, LossPlacer

_REPEAT_SECONDS = 600.0  # an unchanged route is announced again, so that it does not expire
_MOST_HOPS = 512
_MOST_NODES = 200_000


class Sample(NamedTuple):
    route: tuple[str, ...] | Pair
    delay_ms: float  # NaN for lost probes
    probes: int = 1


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
        self._namer = lru_cache(maxsize=4096)(self._node_namer)
        self.labels: dict[str, Json] = {}  # by node: its host name and AS number, where known

    def samples(self, result: Trace | Ping) -> list[Sample]:
        """Raises InputError for a result that says nothing about any link."""
        source = check_name(result.source, "source")
        if isinstance(result, Trace):
            samples = self._segments(result, source)
        else:
            pair = Pair.checked(source, result.target)
            samples = [Sample(pair, math.nan if t is None else _rtt(t)) for t in result.rtts_ms]
            if result.probes:
                counts = map(check_probes, result.probes)
                samples = [s._replace(probes=n) for s, n in zip(samples, counts, strict=True)]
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
        name_of = self._namer(source)
        hops = [_Answers(hop, name_of) for hop in trace.hops if any(hop.replies)]
        if not hops:
            return [self._first_link_lost(trace, source)]
        target = node_name(trace.target, source, self._shared) if trace.target else None
        reached = target in hops[-1].rtt if target else any(trace.hops[-1].replies)
        losses = self._losses.forward_losses(source, [(h.main, h.count) for h in hops], reached)

        samples = []
        chain = [_Answers(Hop([Reply(source, 0.0)], 1, 1), lambda _: source), *hops]
        for (near, far), (before, after) in zip(pairwise(chain), pairwise(losses), strict=True):
            pairs = _pairs(near, far)
            arrived = round((1 - after) * far.sent / (len(pairs) or 1)) or 1
            for a, b in pairs:
                samples.append(Sample(_link(a, b), far.rtt[b] - near.rtt[a], arrived))
            if (lost := round((after - before) * far.sent)) and near.main != far.main:
                samples.append(Sample(_link(near.main, far.main), math.nan, lost))

        nodes = [hop.main for hop in chain]
        if reached:
            pair = Pair.checked(source, trace.target or nodes[-1].removesuffix(f"@{source}"))
            self._remember(pair, [*nodes[:-1], target or nodes[-1]], trace.ts, complete=True)
        elif target:
            pair = Pair.checked(source, trace.target)
            if cut := self._link_after(pair, nodes[-1]):
                samples.append(Sample((cut,), math.nan, hops[-1].sent))
            else:  # one link stands for the rest of the way
                self._remember(pair, [*nodes, target], trace.ts, complete=False)
        elif cut := self._onward.get((source, nodes[-1])):
            samples.append(Sample((cut,), math.nan, hops[-1].sent))
        return samples

    def _node_namer(self, source: str) -> Callable[[Reply], str]:
        @lru_cache(maxsize=16_384, typed=True)
        def named(address: str, name: str | None, asn: int | None) -> str:
            node = node_name(address, source, self._shared)
            label = {"name": name if name != address else None, "asn": asn}
            known = {key: value for key, value in label.items() if value}
            if known and len(self.labels) < _MOST_NODES:
                self.labels[node] = self.labels.get(node, {}) | known
            return node

        def name_of(reply: Reply) -> str:
            if not isinstance(reply.address, str):
                check_name(reply.address, "hop")
            return named(reply.address, reply.name, reply.asn)

        return name_of

    def _first_link_lost(self, trace: Trace, source: str) -> Sample:
        traced = self._routes.get(Pair.checked(source, trace.target)) if trace.target else None
        link = traced.links[0] if traced else self._onward.get((source, source))
        if not (link and trace.hops and trace.hops[0].sent):
            raise InputError("no hop answered")
        return Sample((link,), math.nan, check_probes(trace.hops[0].sent))

    def _link_after(self, pair: Pair, node: str) -> str | None:
        """Where a trace now stops, if the last one to arrive went on from this node."""
        traced = self._routes.get(pair)
        links = traced.links if traced and traced.complete else ()
        return next((link for link in links if link.startswith(f"{node}>")), None)

    def _remember(self, pair: Pair, nodes: list[str], ts: float, complete: bool) -> None:
        if not (links := tuple(f"{a}>{b}" for a, b in pairwise(nodes) if a != b)):
            return
        before = self._routes.pop(pair, None)
        if before and before.links == links and not ts - before.announced > _REPEAT_SECONDS:
            ts = before.announced
        else:
            self._announcements.append(Announcement(pair, check_links(links)))
            if len(self._onward) > _MOST_NODES:
                self._onward.clear()
            for link in links if complete else links[:1]:
                self._onward[pair.source, link.partition(">")[0]] = link
        self._routes[pair] = _Traced(links, complete, ts)
        if len(self._routes) > limits.ANNOUNCED_ROUTES:
            self._routes.popitem(last=False)


class _Answers:
    """A hop's replies by node."""

    def __init__(self, hop: Hop, name_of: Callable[[Reply], str]) -> None:
        if not 0 < hop.received <= hop.sent <= limits.PROBES:
            raise InputError(f"a hop has {hop.received} replies to {hop.sent} probes")
        self.sent, self.count = hop.sent, Count(hop.sent - hop.received, hop.sent)
        if len(hop.replies) == 1 and (only := hop.replies[0]):
            self.main = name_of(only)
            self.nodes: list[str | None] = [self.main]
            self.rtt = {self.main: _rtt(only.rtt_ms)}
            return
        self.nodes = [name_of(reply) if reply else None for reply in hop.replies]
        times: dict[str, list[float]] = {}
        for node, reply in zip(self.nodes, hop.replies, strict=True):
            if node and reply:
                times.setdefault(node, []).append(_rtt(reply.rtt_ms))
        self.rtt = {node: math.fsum(rtts) / len(rtts) for node, rtts in times.items()}
        self.main = max(times, key=lambda node: len(times[node]))


@lru_cache(maxsize=65_536)
def _link(near: str, far: str) -> tuple[str, ...]:
    return check_links([f"{near}>{far}"])


def _pairs(near: _Answers, far: _Answers) -> list[tuple[str, str]]:
    """Replies are paired probe by probe, so that load-balanced branches do not cross."""
    if len(near.rtt) == len(far.rtt) == 1:
        return [(near.main, far.main)] if near.main != far.main else []
    pairs = dict.fromkeys((a, b) for a, b in zip(near.nodes, far.nodes, strict=False) if a and b)
    paired = {b for _, b in pairs}
    unpaired = [(near.main, b) for b in far.rtt if b not in paired]
    return [(a, b) for a, b in (*pairs, *unpaired) if a != b]


def _rtt(value: object) -> float:
    if isinstance(value, int | float) and 0 <= value <= limits.DELAY_MS and value is not True:
        return float(value)
    raise InputError(f"{quoted(value)} is not a round-trip time")
