"""Where the map's nodes go: in a row for each tier, or else spread out if they are few."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import networkx as nx

from pipeline.arrays import Json
from pipeline.views.cables import Ends, Node, naturally

_MOST_SPREAD = 40  # the page draws a larger network with no tiers from one link outwards
_MOST_TIERS = 5
_LEAST_CABLED = 0.8  # of the pairs of a leaf and a spine; rings have two sides too
_MOST_WITHIN_TIERS = 0.25  # of the cables between routers, such as those of pairs of leaves


def arrange(edges: Sequence[Ends], hosts: Collection[str]) -> Json:
    graph = nx.Graph(list(edges))
    tier_of = _tiers(graph, hosts)
    return {
        "tiers": _rows(graph, tier_of),
        "spread": _spread(graph) if not tier_of and 0 < len(graph) <= _MOST_SPREAD else [],
    }


def _tiers(graph: "nx.Graph[Node]", hosts: Collection[str]) -> dict[Node, int]:
    """Each node's distance from the nearest host, if few cables then run within a tier."""
    lowest = [node for node in graph if node in hosts]
    if len(lowest) < 2:
        lowest = _lowest_by_shape(graph)
    tier_of = {node: at for at, layer in enumerate(nx.bfs_layers(graph, lowest)) for node in layer}
    if len(lowest) < 2 or len(tier_of) < len(graph):
        return {}
    for node in [node for node, tier in tier_of.items() if tier > 2 and len(graph[node]) > 1]:
        # A leaf with no prober under it is cabled like another leaf.
        alike = set.intersection(*(set(graph[spine]) for spine in graph[node]))
        if any(tier_of[other] == tier_of[node] - 2 for other in alike):
            tier_of[node] -= 2
    steps = [sorted((tier_of[a], tier_of[b])) for a, b in graph.edges]
    steps = [step for step in steps if step != [0, 1]]  # any network has its hosts' cables
    within = sum(a == b for a, b in steps)
    tiered = within <= _MOST_WITHIN_TIERS * len(steps) and max(tier_of.values()) < _MOST_TIERS
    return tier_of if tiered else {}


def _lowest_by_shape(graph: "nx.Graph[Node]") -> list[Node]:
    """With no hosts known: the dead ends, or the larger side of a fabric that has none."""
    if not (graph and nx.is_bipartite(graph)):
        return []
    if dead_ends := [node for node in graph if len(graph[node]) == 1]:
        return dead_ends
    side_of = nx.bipartite.color(graph)
    sides = [[node for node in graph if side_of[node] == side] for side in (0, 1)]
    is_dense = graph.number_of_edges() > _LEAST_CABLED * len(sides[0]) * len(sides[1])
    return max(sides, key=len) if is_dense else []


def _rows(graph: "nx.Graph[Node]", tier_of: dict[Node, int]) -> list[list[Node]]:
    """From the top. A pod's nodes stay together, and so do a leaf's hosts."""
    tiers: dict[int, list[Node]] = defaultdict(list)
    for node in sorted(tier_of, key=naturally):
        tiers[tier_of[node]].append(node)
    rank = {node: at for at, node in enumerate(n for t in sorted(tiers)[::-1] for n in tiers[t])}
    pods = nx.utils.UnionFind()
    keys: dict[Node, list[int]] = {}
    for tier in sorted(tiers):
        for node in tiers[tier]:
            pods.union(node, *(other for other in graph[node] if tier_of[other] < tier))
            keys[node] = [rank[node]]
        for pod in pods.to_sets():
            first = min(map(rank.__getitem__, pod))
            for node in pod:
                keys[node].insert(0, first)
    return [sorted(tiers[tier], key=keys.__getitem__) for tier in sorted(tiers, reverse=True)]


def _spread(graph: "nx.Graph[Node]") -> list[tuple[Node, list[float]]]:
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    apart = 1 + max(max(each.values()) for each in hops.values())  # for a network in pieces
    distances = {node: {other: hops[node].get(other, apart) for other in graph} for node in graph}
    spots = nx.kamada_kawai_layout(graph, dist=distances)
    return [(node, spot.round(4).tolist()) for node, spot in spots.items()]
