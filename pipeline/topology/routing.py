"""Routes between the nodes of a graph: shortest paths, by Dijkstra's algorithm."""

from collections.abc import Sequence
from itertools import combinations, pairwise, permutations
from typing import Any

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import quoted, suggestion
from pipeline.topology.model import Topology

_KM_PER_MS = 200.0  # light in fibre


def routes_between(graph: Any, monitors: Sequence[str], round_trip: bool) -> Topology:
    """Shortest paths between all pairs, with each link's distance as its starting guess."""
    nodes = list(dict.fromkeys(_node(graph, monitor) for monitor in monitors))
    if len(nodes) < 2:
        raise InputError("at least two monitors are needed")
    shortest = {node: nx.shortest_path(graph, node, weight="cost") for node in nodes}
    paths = {}
    endpoints: dict[str, tuple[str, str]] = {}
    for start, end in (permutations if graph.is_directed() else combinations)(nodes, 2):
        if end not in shortest[start]:
            raise InputError(f"no path leads from {quoted(start)} to {quoted(end)}")
        hops = dict(link_between(graph, *ends) for ends in pairwise(shortest[start][end]))
        paths[f"{start}:{end}"] = list(hops)
        endpoints |= hops
    lengths = {link: graph.edges[ends]["km"] for link, ends in endpoints.items()}
    per_km = (2 if round_trip else 1) / _KM_PER_MS
    prior = {link: round(km * per_km, 4) for link, km in lengths.items() if km is not None}
    return Topology(paths, prior, endpoints=endpoints)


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
