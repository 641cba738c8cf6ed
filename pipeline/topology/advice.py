"""Before any probe is sent: what a topology's paths will determine, and which to add."""

from collections import Counter
from itertools import islice, pairwise
from typing import Any

import networkx as nx

from pipeline.algebra.identifiability import Structure
from pipeline.algebra.rank_gain import best_additions
from pipeline.algebra.solver import Solver
from pipeline.algebra.sparse import squared_row_norms
from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.estimation.convergence import convergence
from pipeline.records.names import quoted
from pipeline.topology.model import Topology
from pipeline.topology.routing import link_between

_LINKS_TRIED = 20


def assess(topology: Topology) -> Json:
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
    column = {link_between(graph, *ends[link])[1]: index for index, link in enumerate(links)}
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
            route = [column.get(link_between(graph, *hop)[1], -1) for hop in pairwise(walk)]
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
    ends = dict(link_between(graph, *edge) for edge in graph.edges) | topology.endpoints
    for link in topology.links:
        if link not in ends or not graph.has_edge(*ends[link]):
            raise InputError(f"the link {quoted(link)} is not in the graph; give its `endpoints`")
    return ends
