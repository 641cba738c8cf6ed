"""Where to draw each node."""

import math
from collections.abc import Sequence
from typing import Any

import networkx as nx

Place = tuple[float, float]

_STRESS_NODES = 250  # the stress layout is quadratic
_ROOT = ("root",)  # no node's name, which is text


def place_nodes(edges: Sequence[tuple[str, str]]) -> dict[str, Place]:
    graph = nx.Graph(list(edges))
    directed = nx.DiGraph(list(edges))
    # Separate parts hang from one unseen node, by a source where they have one.
    for part in list(nx.connected_components(graph)):
        graph.add_edge(_ROOT, min(part, key=lambda node: (directed.in_degree(node), node)))
    if not graph:
        return {}
    places = _radial(graph)
    if graph.degree(_ROOT) == 1:
        graph.remove_node(_ROOT)
    if len(graph) <= _STRESS_NODES:
        places = nx.kamada_kawai_layout(graph, pos={node: places[node] for node in graph})
    return {
        n: (round(float(x), 4), round(float(y), 4)) for n, (x, y) in places.items() if n != _ROOT
    }


def _radial(graph: Any) -> dict[Any, Place]:
    """Rings by hops from the root, each subtree in a wedge as wide as it has leaves."""
    tree = list(nx.bfs_edges(graph, _ROOT))
    leaves = dict.fromkeys(graph, 0)
    for parent, child in reversed(tree):
        leaves[child] = leaves[child] or 1
        leaves[parent] += leaves[child]
    depth, unused, places = {_ROOT: 0}, {_ROOT: 0}, {_ROOT: (0.0, 0.0)}
    for parent, child in tree:
        depth[child], unused[child] = depth[parent] + 1, unused[parent]
        unused[parent] += leaves[child]
        angle = 2 * math.pi * (unused[child] + leaves[child] / 2) / leaves[_ROOT]
        places[child] = depth[child] * math.cos(angle), depth[child] * math.sin(angle)
    return places
