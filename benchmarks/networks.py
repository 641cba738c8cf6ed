"""Five real network graphs, with probes between random monitors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise
from typing import Any

import networkx as nx
import numpy as np
import topohub

from pipeline.arrays import Floats, Sparse
from pipeline.records.batch import Batch
from pipeline.topology.model import Topology
from producers.simulation.simulator import Scenario, Simulator

GRAPHS = {
    "geant": ("sndlib/geant", 22),
    "germany50": ("sndlib/germany50", 20),
    "europe": ("backbone/europe", 60),
    "caida": ("caida/2024-08/3356", 80),
    "world": ("backbone/world", 150),
}
QUEUE_MS = 1.0


@dataclass(frozen=True)
class Network:
    topology: Topology
    routing: Sparse
    propagation: Floats

    @property
    def truth(self) -> Floats:
        return self.propagation + QUEUE_MS

    def probes(self, count: int, **scenario: Any) -> Iterator[Batch]:
        truth = dict(zip(self.topology.links, self.truth.tolist(), strict=True))
        return Simulator(self.topology, truth, Scenario(**scenario)).batches(count)


@cache
def load(name: str, seed: int = 0) -> Network:
    """Shortest paths by distance between all pairs of monitors; 200 km take a millisecond."""
    key, count = GRAPHS[name]
    graph = nx.node_link_graph(topohub.get(key), edges="edges")
    nodes = sorted(max(nx.connected_components(graph), key=len))
    monitors = [nodes[i] for i in np.random.default_rng(seed).permutation(len(nodes))[:count]]
    routes = {start: nx.shortest_path(graph, start, weight="dist") for start in monitors}
    paths = {}
    distance: dict[str, float] = {}
    for start, end in combinations(monitors, 2):
        hops = {f"{min(u, v)}-{max(u, v)}": graph[u][v] for u, v in pairwise(routes[start][end])}
        distance |= {link: edge["dist"] for link, edge in hops.items()}
        paths[f"{start}:{end}"] = list(hops)
    topology = Topology(paths)
    propagation = np.array([max(distance[link], 10) / 200 for link in topology.links])
    return Network(topology, topology.matrix(), propagation)
