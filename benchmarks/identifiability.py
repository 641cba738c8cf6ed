"""Time and memory of a first snapshot on 50,000 links: `python -m benchmarks.identifiability`."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from benchmarks.report import print_table
from pipeline import Estimator
from pipeline.algebra.identifiability import Structure
from pipeline.topology.model import Topology

LINKS = 50_000
Routes = list[list[str]]


def segments(rng: np.random.Generator) -> Routes:
    return [[str(link)] for link in range(LINKS)]


def tree(rng: np.random.Generator) -> Routes:
    """Paths from one source to most nodes of a tree, as traceroute prefixes would be."""
    routes: Routes = [[]]
    for node in range(1, LINKS + 1):
        routes.append([*routes[rng.integers(node // 2, node)], str(node)])
    return [route for route in routes[1:] if rng.random() < 0.8]


def grid(rng: np.random.Generator, pairs: int = 60_000, side: int = 160, reach: int = 15) -> Routes:
    """Shortest paths between random nodes of a weighted grid, up to about `reach` hops apart."""
    node = np.arange(side * side).reshape(side, side)
    starts = np.append(node[:, :-1], node[:-1])
    ends = np.append(node[:, 1:], node[1:])
    graph = scipy.sparse.csr_array(
        (rng.uniform(1, 2, len(starts)), (starts, ends)), (node.size,) * 2
    )
    routes = []
    for source in rng.choice(node.size, pairs // 20).tolist():
        _, before = dijkstra(graph, False, source, return_predecessors=True, limit=1.4 * reach)
        for target in rng.choice(np.flatnonzero(before >= 0), 20).tolist():
            walk = [target]
            while walk[-1] != source:
                walk.append(int(before[walk[-1]]))
            routes.append([f"{min(hop)}-{max(hop)}" for hop in pairwise(walk)])
    return routes


def long_grid(rng: np.random.Generator) -> Routes:
    return grid(rng, 30_000, reach=150)


def scattered(rng: np.random.Generator) -> Routes:
    """Eight random links a path: no locality, the worst case for elimination."""
    return [list(map(str, rng.choice(LINKS, 8, replace=False))) for _ in range(2 * LINKS)]


SHAPES = {
    "traceroute segments": segments,
    "traceroute prefixes": tree,
    "grid, short paths": grid,
    "grid, long paths": long_grid,
    "random paths": scattered,
}


def measure(shape: str) -> list[object]:
    routes = SHAPES[shape](np.random.default_rng(0))
    topology = Topology({str(number): route for number, route in enumerate(routes)})
    matrix = topology.matrix()
    began = time.perf_counter()
    structure = Structure(matrix)
    seconds = time.perf_counter() - began
    found = f"{structure.identifiable.sum():,} ({'exact' if structure.exact else 'approximate'})"
    del structure
    estimator = Estimator(topology)
    estimator.update(list(topology.paths) * 2, np.random.default_rng(0).random(2 * len(routes)))
    began = time.perf_counter()
    estimator.snapshot()
    whole = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return [shape, f"{matrix.shape[1]:,}", f"{len(routes):,}", found, seconds, whole, peak]


if __name__ == "__main__":
    header = ["shape", "links", "paths", "identifiable", "seconds", "first snapshot, s", "peak MB"]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        print_table("Identifiability at size", header, pool.map(measure, SHAPES))
