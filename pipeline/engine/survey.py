"""Before any probe is sent: routes over a graph, and what they will determine."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations, islice, pairwise, permutations
from typing import Any

import networkx as nx

from pipeline.arrays import Json
from pipeline.engine.analysis import convergence
from pipeline.errors import InputError
from pipeline.estimation.planning import best_additions
from pipeline.estimation.solver import Solver
from pipeline.estimation.structure import Structure, squared_row_norms
from pipeline.records.names import quoted, suggestion
from pipeline.records.topology import Topology

_KM_PER_MS = 200.0  # light in fibre
_LINKS_TRIED = 20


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
        hops = dict(_link(graph, *ends) for ends in pairwise(shortest[start][end]))
        paths[f"{start}:{end}"] = list(hops)
        endpoints |= hops
    lengths = {link: graph.edges[ends]["km"] for link, ends in endpoints.items()}
    per_km = (2 if round_trip else 1) / _KM_PER_MS
    prior = {link: round(km * per_km, 4) for link, km in lengths.items() if km is not None}
    return Topology(paths, prior, endpoints=endpoints)


def survey(topology: Topology) -> Json:
    if not topology.paths:
        raise InputError("the topology has no paths")
    matrix, links = topology.matrix(), topology.links
    structure = Structure(matrix)
    alone = structure.identifiable.tolist()
    solver = Solver(structure, matrix, 1 / squared_row_norms(matrix))
    return {
        "paths": len(topology.paths),
        "links": len(links),
        "rank": structure.rank,
        "exact": structure.exact,
        "identifiable": [link for link, known in zip(links, alone, strict=True) if known],
        "undetermined": [link for link, known in zip(links, alone, strict=True) if not known],
        "groups": [[links[i] for i in group] for group in structure.determined_groups()],
        "convergence": convergence(solver, len(topology.paths), None),
    }


def suggest_paths(topology: Topology, graph: Any, count: int) -> list[Json]:
    """Further paths, each determining as many links as any could, with the fewest new monitors."""
    links, ends = topology.links, _ends_in_graph(topology, graph)
    column = {_link(graph, *ends[link])[1]: index for index, link in enumerate(links)}
    monitors = set()
    for row in topology.paths.values():
        visits = Counter(node for link in row for node in ends[link])
        monitors |= {node for node, times in visits.items() if times == 1}
    offered: dict[tuple[int, ...], tuple[str, str]] = {}

    def candidates(columns: list[int]) -> list[tuple[int, ...]]:
        walks = [list(ends[links[index]]) for index in columns]
        for node in dict.fromkeys(node for walk in walks[:_LINKS_TRIED] for node in walk):
            shortest = nx.shortest_path(graph, node, weight="cost")
            walks += [shortest[other] for other in sorted(monitors - {node}) if other in shortest]
        offered.clear()
        for walk in sorted(walks, key=lambda walk: len({walk[0], walk[-1]} - monitors)):
            route = [column.get(_link(graph, *hop)[1], -1) for hop in pairwise(walk)]
            if min(route) >= 0:
                offered.setdefault(tuple(route), (walk[0], walk[-1]))
        return list(offered)

    suggestions = []
    for route, gained in islice(best_additions(topology.matrix(), candidates), count):
        start, end = offered[tuple(route)]
        suggestions.append(
            {
                "from": start,
                "to": end,
                "links": [links[index] for index in route],
                "new_monitors": sorted({start, end} - monitors),
                "determines": [links[index] for index in gained],
            }
        )
        monitors |= {start, end}
    return suggestions


def _ends_in_graph(topology: Topology, graph: Any) -> dict[str, tuple[str, str]]:
    ends = dict(_link(graph, *edge) for edge in graph.edges) | topology.endpoints
    for link in topology.links:
        if link not in ends or not graph.has_edge(*ends[link]):
            raise InputError(f"the link {quoted(link)} is not in the graph; give its `endpoints`")
    return ends


def _link(graph: Any, start: str, end: str) -> tuple[str, tuple[str, str]]:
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
