"""Which nodes answered at each hop of a trace, and the links between them."""

from collections.abc import Sequence
from functools import lru_cache
from math import fsum

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.addresses import Ranges, node_name
from pipeline.records.names import check_links, check_name, quoted
from producers.readers.results import Hop, Host

MOST_NODES = 200_000
_REMEMBERED = 131_072


class Answerers:
    """The node that answered each of a hop's probes, if any did. `main` answered most."""

    __slots__ = ("distinct", "main", "nodes")

    def __init__(self, nodes: Sequence[str | None]) -> None:
        self.nodes = nodes
        self.distinct = list(dict.fromkeys(filter(None, nodes)))
        self.main = max(self.distinct, key=nodes.count)


# Who answered, each one's mean round trip, and how many probes were lost and sent.
Answers = tuple[Answerers, dict[str, float], int, int]


class HopReader:
    def __init__(self, shared: Ranges) -> None:
        self._shared = shared
        self._node = lru_cache(_REMEMBERED, typed=True)(self._labelled_node)
        self._answerers = lru_cache(_REMEMBERED)(self._named_answerers)
        self.labels: dict[str, Json] = {}  # by node: its host name and AS number, where known

    def answered(self, hops: Sequence[Hop], source: str) -> list[Answers]:
        """The hops that answered. This runs for every hop of a log, so it makes few calls."""
        answerers, longest, answered = self._answerers, limits.DELAY_MS, []
        for hosts, rtts, sent, received in hops:
            if not rtts:
                continue
            if not 0 < received <= sent <= limits.PROBES:
                raise InputError(f"a hop has {received} replies to {sent} probes")
            try:
                who = answerers(hosts, source)
            except TypeError:  # an unhashable address, which the check names
                who = Answerers([check_name(host, "hop") for host in hosts if host is not None])
            for rtt in rtts:
                if type(rtt) is not float or not 0.0 <= rtt <= longest:
                    checked_rtt(rtt)
            is_alone = len(who.distinct) == 1
            means = {who.main: fsum(rtts) / len(rtts)} if is_alone else _means(who, rtts)
            answered.append((who, means, sent - received, sent))
        return answered

    def _named_answerers(self, hosts: tuple[Host | None, ...], source: str) -> Answerers:
        return Answerers([None if host is None else self._node(host, source) for host in hosts])

    def _labelled_node(self, host: Host, source: str) -> str:
        address, name, asn = host if isinstance(host, tuple) else (host, None, None)
        node = node_name(address, source, self._shared)
        label = {"name": name if name != address else None, "asn": asn}
        known = {key: value for key, value in label.items() if value}
        if known and len(self.labels) < MOST_NODES:
            self.labels[node] = self.labels.get(node, {}) | known
        return node


@lru_cache(_REMEMBERED)
def at_source(source: str) -> Answerers:
    return Answerers([source])


@lru_cache(_REMEMBERED)
def links_between(near: Answerers, far: Answerers) -> list[tuple[str, str, tuple[str, ...]]]:
    """Replies are paired probe by probe, so that load-balanced branches do not cross."""
    pairs = dict.fromkeys((a, b) for a, b in zip(near.nodes, far.nodes, strict=False) if a and b)
    paired = {b for _, b in pairs}
    unpaired = [(near.main, b) for b in far.distinct if b not in paired]
    return [(a, b, link_of(a, b)) for a, b in (*pairs, *unpaired) if a != b]


@lru_cache(_REMEMBERED)
def link_of(near: str, far: str) -> tuple[str, ...]:
    return check_links([f"{near}>{far}"])


def checked_rtt(value: object) -> float:
    if isinstance(value, (int, float)) and 0 <= value <= limits.DELAY_MS and value is not True:
        return float(value)
    raise InputError(f"{quoted(value)} is not a round-trip time")


def _means(who: Answerers, rtts: Sequence[float]) -> dict[str, float]:
    times: dict[str, list[float]] = {}
    for node, rtt in zip(filter(None, who.nodes), rtts, strict=True):
        times.setdefault(node, []).append(rtt)
    return {node: fsum(each) / len(each) for node, each in times.items()}
