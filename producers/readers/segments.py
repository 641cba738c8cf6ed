"""What traces and pings say about links.

A trace becomes one sample for each pair of consecutive answering hops: the difference of their
round-trip times. Within one trace, that cancels the queueing that the two hops share.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.addresses import Ranges, node_name
from pipeline.records.names import check_links, check_name, quoted
from pipeline.records.pairs import Announcement, Pair
from producers.readers.results import Hop, Ping, Reply, Trace
from producers.readers.trace_loss import Count, LossPlacer

_REPEAT_SECONDS = 600.0  # an unchanged route is announced again, so that it does not expire
_MOST_HOPS = 512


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

    def samples(self, result: Trace | Ping) -> list[Sample]:
        """Raises InputError for a result that says nothing about any link."""
        source = check_name(result.source, "source")
        if isinstance(result, Trace):
            samples = self._segments(result, source)
        else:
            pair = Pair.checked(source, result.target)
            samples = [Sample(pair, math.nan if t is None else _rtt(t)) for t in result.rtts_ms]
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
        name_of = partial(node_name, source=source, shared=self._shared)
        hops = [_Answers(hop, name_of) for hop in trace.hops if any(hop.replies)]
        if not hops:
            raise InputError("no hop answered")
        target = name_of(trace.target) if trace.target else None
        reached = target in hops[-1].rtt if target else any(trace.hops[-1].replies)
        losses = self._losses.forward_losses(source, [(h.main, h.count) for h in hops], reached)

        samples = []
        chain = [_Answers(Hop.of([Reply(source, 0.0)]), str), *hops]
        for (near, far), (before, after) in zip(pairwise(chain), pairwise(losses), strict=True):
            pairs = [(a, b) for a, b in _pairs(near, far) if a != b]
            arrived = max(round((1 - after) * far.sent / max(len(pairs), 1)), 1)
            samples += [Sample((f"{a}>{b}",), far.rtt[b] - near.rtt[a], arrived) for a, b in pairs]
            if (lost := round((after - before) * far.sent)) and near.main != far.main:
                samples.append(Sample((f"{near.main}>{far.main}",), math.nan, lost))

        for sample in samples:
            check_links(sample.route)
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
        return samples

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
        self._routes[pair] = _Traced(links, complete, ts)
        if len(self._routes) > limits.ANNOUNCED_ROUTES:
            self._routes.popitem(last=False)


class _Answers:
    """A hop's replies by node."""

    def __init__(self, hop: Hop, name_of: Callable[[str], str]) -> None:
        if not 0 < hop.received <= hop.sent <= limits.PROBES:
            raise InputError(f"a hop has {hop.received} replies to {hop.sent} probes")
        self.nodes = [reply and name_of(reply.address) for reply in hop.replies]
        times: dict[str, list[float]] = {}
        for node, reply in zip(self.nodes, hop.replies, strict=True):
            if node and reply:
                times.setdefault(node, []).append(_rtt(reply.rtt_ms))
        self.rtt = {node: fmean(rtts) for node, rtts in times.items()}
        self.main = max(times, key=lambda node: len(times[node]))
        self.sent, self.count = hop.sent, Count(hop.sent - hop.received, hop.sent)


def _pairs(near: _Answers, far: _Answers) -> list[tuple[str, str]]:
    """Replies are paired probe by probe, so that load-balanced branches do not cross."""
    pairs = dict.fromkeys((a, b) for a, b in zip(near.nodes, far.nodes, strict=False) if a and b)
    paired = {b for _, b in pairs}
    return [*pairs, *((near.main, b) for b in far.rtt if b not in paired)]


def _rtt(value: object) -> float:
    if isinstance(value, int | float) and 0 <= value <= limits.DELAY_MS and value is not True:
        return float(value)
    raise InputError(f"{quoted(value)} is not a round-trip time")
