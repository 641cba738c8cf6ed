"""Routes between the nodes of a graph: shortest paths, by Dijkstra's algorithm."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from itertools import combinations, pairwise, permutations
from typing import Any, Self

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import printable, quoted, suggestion
from pipeline.topology.model import Topology
from pipeline.topology.path_finder import PathFinder, Row, splits

log = logging.getLogger(__name__)

_KM_PER_MS = 200.0  # light in fibre
_SEARCHES_KEPT, _ROWS_KEPT = 256, 65_536


def routes_between(
    graph: Any, monitors: Sequence[str], round_trip: bool, *, may_be_apart: bool = False
) -> Topology:
    """Shortest paths between all pairs, with each link's distance as its starting guess."""
    nodes = list(dict.fromkeys(_node(graph, monitor) for monitor in monitors))
    if len(nodes) < 2:
        raise InputError("at least two monitors are needed")
    shortest = ShortestPaths(graph)
    paths = {}
    ties: list[str] = []
    apart: list[str] = []
    endpoints: dict[str, tuple[str, str]] = {}
    for start, end in (permutations if graph.is_directed() else combinations)(nodes, 2):
        if not (walk := shortest.walk(start, end)):
            apart.append(f"no path leads from {quoted(start)} to {quoted(end)}")
            continue
        hops = dict(link_between(graph, *ends) for ends in pairwise(walk))
        paths[f"{start}:{end}"] = list(hops)
        endpoints |= hops
        ties += filter(None, [shortest.tie(walk)])
    if apart and not (may_be_apart and paths):
        raise InputError(apart[0])
    if apart:
        log.warning("%s; pairs left out for that reason: %d", printable(apart[0]), len(apart))
    if ties:
        others = f" So have {len(ties) - 1:,} more pairs." if len(ties) > 1 else ""
        log.warning("%s.%s", printable(ties[0]), others)
    prior = _prior(graph, endpoints, round_trip)
    return Topology(paths, prior, endpoints=endpoints, ports=_ports(graph, endpoints))


class GraphTopology(Topology):
    """A graph in place of named paths. Routes over it are found as pairs appear."""

    def __init__(self, graph: Any) -> None:
        endpoints = dict(link_between(graph, *edge) for edge in graph.edges)
        prior = _prior(graph, endpoints, round_trip=True)
        super().__init__(prior=prior, endpoints=endpoints, ports=_ports(graph, endpoints))
        self.graph = graph


class GraphPathFinder(PathFinder):
    def __init__(self, topology: GraphTopology) -> None:
        super().__init__(topology)
        self._graph, self._shortest = topology.graph, ShortestPaths(topology.graph)
        self._nodes = dict.fromkeys(self._graph)
        self._hop_counts = lru_cache(_SEARCHES_KEPT)(self._count_hops)
        self._rows = lru_cache(_ROWS_KEPT)(self._shared_out)

    @property
    def is_empty(self) -> bool:
        return False

    @property
    def graph(self) -> Self:
        return self

    @property
    def is_directed(self) -> bool:
        return bool(self._graph.is_directed())

    def doubt(self, path: str) -> str | None:
        walk = next(filter(None, (self._walk(*ends) for ends in splits(path))))
        if not self._shortest.tie(walk):
            return None
        return (
            f"{quoted(walk[0])} and {quoted(walk[-1])} have several equally short routes, and no "
            "trace shows which is taken; for such pairs, each link counts by its chance of being "
            "crossed"
        )

    def node(self, name: str) -> str | None:
        return node if (node := self._node(name)) in self._nodes else None

    def link(self, start: str, end: str) -> str | None:
        is_there = self._graph.has_edge(start, end)
        return link_between(self._graph, start, end)[0] if is_there else None

    def neighbours(self, node: str) -> list[str]:
        return list(self._graph.adj[node])

    def hop_counts(self, node: str, inwards: bool = False) -> Mapping[str, int]:
        return self._hop_counts(node, inwards and self.is_directed)

    def only_way(self, start: str, end: str) -> list[str]:
        walk = self._shortest.walk(start, end)
        return walk if len(self._between(start, end) or ()) == len(walk) - 1 else []

    def is_shortest(self, nodes: list[str]) -> bool:
        length = sum(self._shortest.distance(*ends) for ends in pairwise(nodes))
        return math.isclose(length, self._shortest.distance(nodes[0], nodes[-1]))

    def _count_hops(self, node: str, inwards: bool) -> dict[str, int]:
        graph = self._graph.reverse(copy=False) if inwards else self._graph
        return dict(nx.single_source_shortest_path_length(graph, node))

    def _between(self, start: str, end: str) -> Row | None:
        return self._rows(start, end)

    def _shared_out(self, start: str, end: str) -> Row | None:
        """Where several ways are as short, a link weighs its chance of being crossed."""
        if not (walk := self._walk(start, end)):
            return None
        if not self._shortest.tie(walk):
            return {link_between(self._graph, *hop)[0]: 1.0 for hop in pairwise(walk)} or None
        ways = [(start, end)] if self.is_directed else [(walk[0], walk[-1]), (walk[-1], walk[0])]
        row: defaultdict[str, float] = defaultdict(float)
        for way in ways:
            for hop, chance in self._shortest.chances(*way).items():
                row[link_between(self._graph, *hop)[0]] += chance / len(ways)
        return dict(row)

    def _walk(self, start: str, end: str) -> list[str]:
        if start not in self._graph or end not in self._graph:
            return []
        if not self._graph.is_directed():  # both ends then agree on which of several it is
            start, end = sorted((start, end))
        return self._shortest.walk(start, end)


class ShortestPaths:
    def __init__(self, graph: Any) -> None:
        self._graph = graph
        search = partial(nx.single_source_dijkstra, graph, weight="cost")
        self._from = lru_cache(_SEARCHES_KEPT)(search)

    def walk(self, start: str, end: str) -> list[str]:
        """The nodes along a shortest path; none if there is no path."""
        _, walks = self._from(start)
        return list(walks.get(end, ()))

    def distance(self, start: str, end: str) -> float:
        return float(self._from(start)[0].get(end, math.inf))

    def chances(self, start: str, end: str) -> dict[tuple[str, str], float]:
        """Of each edge, if every node shares its load evenly among its shortest ways."""
        distance, walks = self._from(start)
        arrivals = self._graph.pred if self._graph.is_directed() else self._graph.adj

        def depth(node: str) -> tuple[float, int]:
            return distance[node], len(walks[node])  # an edge may cost nothing

        onward: dict[str, list[str]] = {end: []}
        for node in (found := [end]):
            for before, edge in arrivals[node].items():
                length = distance.get(before, math.inf) + edge["cost"]
                if math.isclose(length, distance[node]) and depth(before) < depth(node):
                    found += [] if before in onward else [before]
                    onward.setdefault(before, []).append(node)
        load, chances = defaultdict(float, {start: 1.0}), {}
        for node in sorted(onward, key=depth):
            for after in onward[node]:
                chances[node, after] = load[node] / len(onward[node])
                load[after] += chances[node, after]
        return chances

    def tie(self, walk: list[str]) -> str | None:
        """A warning if another route between the walk's ends is as short."""
        distance, _ = self._from(walk[0])
        arrivals = self._graph.pred if self._graph.is_directed() else self._graph.adj
        for index, (before, node) in enumerate(pairwise(walk)):
            for other, edge in arrivals[node].items():
                length = distance.get(other, math.inf) + edge["cost"]
                elsewhere = other != before and other not in walk[index + 1 :]
                if elsewhere and math.isclose(length, distance[node]):
                    return (
                        f"{quoted(walk[0])} and {quoted(walk[-1])} have several equally short "
                        f"routes; the one taken reaches {quoted(node)} from {quoted(before)}, not "
                        f"from {quoted(other)}, and is wrong if the probes go another way"
                    )
        return None


def _prior(graph: Any, endpoints: dict[str, tuple[str, str]], round_trip: bool) -> dict[str, float]:
    lengths = {link: graph.edges[ends]["km"] for link, ends in endpoints.items()}
    per_km = (2 if round_trip else 1) / _KM_PER_MS
    return {link: round(km * per_km, 4) for link, km in lengths.items() if km is not None}


def _ports(graph: Any, endpoints: dict[str, tuple[str, str]]) -> dict[str, list[str | None]]:
    """The ports of each link that is exactly one cable."""
    ports = {}
    for link, ends in endpoints.items():
        cables = graph.edges[ends].get("cables", [])
        if len(cables) == 1:
            ports[link] = [cables[0].get(node) for node in ends]
    return ports


def link_between(graph: Any, start: str, end: str) -> tuple[str, tuple[str, str]]:
    """A link's name and endpoints, which in an undirected graph are the same both ways."""
    if graph.is_directed():
        return f"{start}>{end}", (start, end)
    start, end = sorted((start, end))
    return f"{start}--{end}", (start, end)


def _node(graph: Any, monitor: str) -> str:
    if monitor in graph:
        return monitor
    for node, identifier in graph.nodes(data="id"):
        if identifier == monitor:
            return str(node)
    raise InputError(f"the graph has no node {quoted(monitor)}{suggestion(monitor, list(graph))}")
