"""Routes between the nodes of a graph: shortest paths, by Dijkstra's algorithm."""

import logging
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import combinations, pairwise, permutations
from typing import Any

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import printable, quoted, suggestion
from pipeline.topology.model import Topology
from pipeline.topology.path_finder import PathFinder, Row, splits

log = logging.getLogger(__name__)

_KM_PER_MS = 200.0  # light in fibre
_SEARCHES_KEPT = 256


def routes_between(graph: Any, monitors: Sequence[str], round_trip: bool) -> Topology:
    """Shortest paths between all pairs, with each link's distance as its starting guess."""
    nodes = list(dict.fromkeys(_node(graph, monitor) for monitor in monitors))
    if len(nodes) < 2:
        raise InputError("at least two monitors are needed")
    shortest = ShortestPaths(graph)
    paths = {}
    ties: list[str] = []
    endpoints: dict[str, tuple[str, str]] = {}
    for start, end in (permutations if graph.is_directed() else combinations)(nodes, 2):
        if not (walk := shortest.walk(start, end)):
            raise InputError(f"no path leads from {quoted(start)} to {quoted(end)}")
        hops = dict(link_between(graph, *ends) for ends in pairwise(walk))
        paths[f"{start}:{end}"] = list(hops)
        endpoints |= hops
        ties += filter(None, [shortest.tie(walk)])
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

    @property
    def is_empty(self) -> bool:
        return False

    def doubt(self, path: str) -> str | None:
        walks = filter(None, (self._walk(*ends) for ends in splits(path)))
        return self._shortest.tie(next(walks))

    def _between(self, start: str, end: str) -> Row | None:
        hops = pairwise(self._walk(start, end))
        return {link_between(self._graph, *hop)[0]: 1.0 for hop in hops} or None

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
