"""Which nodes each link joins, and where to draw the nodes of a small network."""

from collections.abc import Mapping, Sequence

import networkx as nx

from pipeline.arrays import Json
from pipeline.records.names import endpoints

Ends = tuple[str, str]
Place = tuple[float, float]

_MOST_NODES = 30  # the page draws a larger network from one link outwards


def link_ends(snapshot: Json, most: int, given: Mapping[str, Ends]) -> list[Ends | None]:
    """From the topology, or from a name such as a>b, or else from the paths' ways out."""
    traced = _traced_ends(snapshot)
    names = (link["link"] for link in snapshot["links"][:most])
    return [given.get(name) or endpoints(name) or traced.get(at) for at, name in enumerate(names)]


def _traced_ends(snapshot: Json) -> dict[int, Ends]:
    """A link ends where the next one starts. Each router so found takes an arriving link's name."""
    same, links = nx.utils.UnionFind(), set()
    for path in snapshot.get("paths", ()):
        if way_out := path["links"][: path.get("out", 0)]:
            links.update(way_out)
            arrivals = [("host", path["source"]), *(("in", link) for link in way_out)]
            departures = [*(("out", link) for link in way_out), ("host", path["target"])]
            for arrival, departure in zip(arrivals, departures, strict=True):
                same.union(arrival, departure)
    names: dict[tuple[str, int | str], str] = {}
    for node in same.to_sets():
        kind, which = min(node)  # a host if there is one, or else the first link in
        names |= dict.fromkeys(node, which if kind == "host" else snapshot["links"][which]["link"])
    return {link: (names["out", link], names["in", link]) for link in links}


def place_nodes(edges: Sequence[Ends]) -> dict[str, Place]:
    """Nothing for a network that is large or in pieces."""
    if not 0 < len({node for edge in edges for node in edge}) <= _MOST_NODES:
        return {}
    graph = nx.Graph(list(edges))
    if not nx.is_connected(graph):
        return {}
    places = nx.kamada_kawai_layout(graph)
    return {node: (round(float(x), 4), round(float(y), 4)) for node, (x, y) in places.items()}
