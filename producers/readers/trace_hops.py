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


_Hosts = tuple[Host | None, ...]
_Nodes = tuple[str | None, ...]


class Step:
    """The node that answered each of a hop's probes, and the links to them from the hop before."""

    __slots__ = ("distinct", "links", "main", "nodes", "onward")

    def __init__(self, nodes: _Nodes, before: "Step | None", onward: "dict[_Hosts, Step]") -> None:
        self.nodes = nodes
        self.distinct = tuple(dict.fromkeys(filter(None, nodes)))
        self.main = max(self.distinct, key=nodes.count)  # the one that answered most
        self.links = _links_between(before, self) if before else []
        self.onward = onward  # the steps that have followed these nodes, by their hosts


# Who answered, each one's mean round trip, and how many probes were lost and sent.
Answers = tuple[Step, dict[str, float], int, int]


class HopReader:
    """Traces retrace their steps, so each step is worked out once and then looked up."""

    def __init__(self, shared: Ranges) -> None:
        self._shared = shared
        self._node = lru_cache(_REMEMBERED, typed=True)(self._labelled_node)
        self._starts: dict[str, Step] = {}
        self._onward: dict[tuple[str, _Nodes], dict[_Hosts, Step]] = {}
        self._steps = 0
        self.labels: dict[str, Json] = {}  # by node: its host name and AS number, where known

    def answered(self, hops: Sequence[Hop], source: str) -> list[Answers]:
        """The hops that answered. This runs for every hop of a log, so it makes few calls."""
        if self._steps > _REMEMBERED:
            self._forget()
        if not (step := self._starts.get(source)):
            step = self._starts[source] = self._step((source,), None, source)
        longest, answered = limits.DELAY_MS, []
        for hosts, rtts, sent, received in hops:
            if not rtts:
                continue
            if not 0 < received <= sent <= limits.PROBES:
                raise InputError(f"a hop has {received} replies to {sent} probes")
            try:
                step = step.onward[hosts]
            except (KeyError, TypeError):
                step = self._new_step(step, hosts, source)
            for rtt in rtts:
                if type(rtt) is not float or not 0.0 <= rtt <= longest:
                    checked_rtt(rtt)
            is_alone = len(step.distinct) == 1
            means = {step.main: fsum(rtts) / len(rtts)} if is_alone else _means(step, rtts)
            answered.append((step, means, sent - received, sent))
        return answered

    def _new_step(self, before: Step, hosts: _Hosts, source: str) -> Step:
        try:
            nodes = tuple([None if host is None else self._node(host, source) for host in hosts])
        except TypeError:  # an unhashable address, which the check names
            nodes = tuple([check_name(host, "hop") for host in hosts if host is not None])
        step = before.onward[hosts] = self._step(nodes, before, source)
        return step

    def _step(self, nodes: _Nodes, before: Step | None, source: str) -> Step:
        self._steps += 1
        return Step(nodes, before, self._onward.setdefault((source, nodes), {}))

    def _forget(self) -> None:
        for steps in self._onward.values():
            steps.clear()  # a route with a loop would keep them all from being freed
        self._starts, self._onward, self._steps = {}, {}, 0

    def _labelled_node(self, host: Host, source: str) -> str:
        address, name, asn = host if isinstance(host, tuple) else (host, None, None)
        node = node_name(address, source, self._shared)
        label = {"name": name if name != address else None, "asn": asn}
        known = {key: value for key, value in label.items() if value}
        if known and len(self.labels) < MOST_NODES:
            self.labels[node] = self.labels.get(node, {}) | known
        return node


def _links_between(near: Step, far: Step) -> list[tuple[str, str, tuple[str, ...]]]:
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


def _means(who: Step, rtts: Sequence[float]) -> dict[str, float]:
    times: dict[str, list[float]] = {}
    for node, rtt in zip(filter(None, who.nodes), rtts, strict=True):
        times.setdefault(node, []).append(rtt)
    return {node: fsum(each) / len(each) for node, each in times.items()}
