"""What traces and pings say about links.

A trace becomes one sample for each pair of consecutive answering hops: the difference of their
round-trip times. Within one trace, that cancels the queueing that the two hops share.
"""

import ipaddress
import math
from collections import OrderedDict
from functools import lru_cache
from itertools import accumulate, pairwise
from statistics import fmean
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.names import check_links, check_name, quoted
from producers.readers.results import Hop, Ping, Reply, Trace

_PRIVATE = [
    ipaddress.ip_network(network)
    for network in (
        *("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10"),
        *("127.0.0.0/8", "169.254.0.0/16", "192.0.0.0/24", "fc00::/7", "fe80::/10", "::1/128"),
    )
]
_LOCAL_DOMAINS = (".lan", ".local", ".home", ".localdomain", ".internal", ".home.arpa", ".box")
_ROUTES_REMEMBERED = 200_000
_MOST_HOPS = 512


class Sample(NamedTuple):
    route: tuple[str, ...]
    delay_ms: float  # NaN for lost probes
    probes: int = 1


class Segmenter:
    """Remembers the latest traced route between each pair of endpoints, for pings to follow."""

    def __init__(self, unnamed_source: str) -> None:
        self._unnamed_source = unnamed_source
        self._routes: OrderedDict[tuple[str, str], tuple[tuple[str, ...], bool]] = OrderedDict()

    def samples(self, result: Trace | Ping) -> list[Sample]:
        """Raises InputError for a result that says nothing about any link."""
        source = check_name(result.source or self._unnamed_source, "source")
        if isinstance(result, Trace):
            samples = self._segments(result, source)
        else:
            target = node_name(result.target, source)
            route, _ = self._routes.get((source, target), ((f"{source}>{target}",), False))
            samples = [Sample(route, math.nan if t is None else _rtt(t)) for t in result.rtts_ms]
        if not samples:
            raise InputError("no probe was answered or reported lost")
        for sample in samples:
            check_links(sample.route)
        return samples

    def _segments(self, trace: Trace, source: str) -> list[Sample]:
        if len(trace.hops) > _MOST_HOPS:
            raise InputError(f"the trace has over {_MOST_HOPS} hops")
        hops = [_Answers(hop, source) for hop in trace.hops if any(hop.replies)]
        if not hops:
            raise InputError("no hop answered")
        target = node_name(trace.target, source) if trace.target else None
        reached = target in hops[-1].rtt if target else any(trace.hops[-1].replies)
        losses = _forward_losses([hop.loss for hop in hops], reached)

        samples = []
        chain = [_Answers(Hop.of([Reply(source, 0.0)]), None), *hops]
        for (near, far), (before, after) in zip(pairwise(chain), pairwise(losses), strict=True):
            pairs = [(a, b) for a, b in _pairs(near, far) if a != b]
            arrived = max(round((1 - after) * far.sent / max(len(pairs), 1)), 1)
            samples += [Sample((f"{a}>{b}",), far.rtt[b] - near.rtt[a], arrived) for a, b in pairs]
            if (lost := round((after - before) * far.sent)) and near.main != far.main:
                samples.append(Sample((f"{near.main}>{far.main}",), math.nan, lost))

        nodes = [hop.main for hop in chain]
        if reached:
            self._remember(source, [*nodes[:-1], target or nodes[-1]], complete=True)
        elif target and (cut := self._link_after(source, target, nodes[-1])):
            samples.append(Sample((cut,), math.nan, hops[-1].sent))
        elif target:  # one link stands for the rest of the way
            self._remember(source, [*nodes, target], complete=False)
        return samples

    def _link_after(self, source: str, target: str, node: str) -> str | None:
        """Where a trace now stops, if the last one to arrive went on from this node."""
        links, complete = self._routes.get((source, target), ((), False))
        return next((link for link in links if complete and link.startswith(f"{node}>")), None)

    def _remember(self, source: str, nodes: list[str], complete: bool) -> None:
        key = (source, nodes[-1])
        self._routes.pop(key, None)
        self._routes[key] = tuple(f"{a}>{b}" for a, b in pairwise(nodes) if a != b), complete
        if len(self._routes) > _ROUTES_REMEMBERED:
            self._routes.popitem(last=False)


class _Answers:
    """A hop's replies by node."""

    def __init__(self, hop: Hop, source: str | None) -> None:
        if not 0 < hop.received <= hop.sent <= limits.PROBES:
            raise InputError(f"a hop has {hop.received} replies to {hop.sent} probes")
        self.nodes = [
            reply and (node_name(reply.address, source) if source else reply.address)
            for reply in hop.replies
        ]
        times: dict[str, list[float]] = {}
        for node, reply in zip(self.nodes, hop.replies, strict=True):
            if node and reply:
                times.setdefault(node, []).append(_rtt(reply.rtt_ms))
        self.rtt = {node: fmean(rtts) for node, rtts in times.items()}
        self.main = max(times, key=lambda node: len(times[node]))
        self.sent, self.loss = hop.sent, 1 - hop.received / hop.sent


def _pairs(near: _Answers, far: _Answers) -> list[tuple[str, str]]:
    """Replies are paired probe by probe, so that load-balanced branches do not cross."""
    pairs = dict.fromkeys((a, b) for a, b in zip(near.nodes, far.nodes, strict=False) if a and b)
    paired = {b for _, b in pairs}
    return [*pairs, *((near.main, b) for b in far.rtt if b not in paired)]


def _forward_losses(losses: list[float], reached: bool) -> list[float]:
    """The share lost on the way to the source and to each hop.

    A probe that reached a later hop passed this one, so a hop lost at most what later ones did.
    A router at the end of an unfinished trace has nothing behind it to vouch for it.
    """
    forward = [0.0, *reversed(list(accumulate(reversed(losses), min)))]
    return forward if reached else [*forward[:-1], forward[-2]]


def node_name(address: object, source: str) -> str:
    """An address that only means something near its source is marked with that source."""
    name, private = _canonical(check_name(address, "hop"))
    return f"{name}@{source}" if private else name


def direct_link(source: object, target: object) -> str:
    """The link of a table's row that gives only its two ends."""
    name = check_name(source or "local", "source")
    return f"{name}>{node_name(target, name)}"


def public_address(address: object) -> str | None:
    name, private = _canonical(check_name(address, "source"))
    return None if private else name


@lru_cache(maxsize=65_536)
def _canonical(address: str) -> tuple[str, bool]:
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return address, "." not in address or address.endswith(_LOCAL_DOMAINS)
    parsed = getattr(parsed, "ipv4_mapped", None) or parsed
    return str(parsed), any(parsed in network for network in _PRIVATE)


def _rtt(value: object) -> float:
    if isinstance(value, int | float) and 0 <= value <= limits.DELAY_MS and value is not True:
        return float(value)
    raise InputError(f"{quoted(value)} is not a round-trip time")
