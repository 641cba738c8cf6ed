"""Network graphs: GraphML, GML, node-link JSON and edge lists."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import check_name
from pipeline.records.text import read_text
from pipeline.topology.edge_list import KILOMETRES, WEIGHTS, parse_edge_list
from pipeline.topology.model import load_json

_EARTH_RADIUS_KM = 6371.0
PORTS = "sak ports"  # an edge's attribute: node to port


def load_graph(path: Path, encoding: str | None = None, decimal: str | None = None) -> Any:
    """A graph of named nodes. Each edge has a routing `cost`, and `km` where that is known.

    An edge's `cables` has a dict of node to port for each cable between its nodes. A dict lacks
    an end whose port is unknown, and the list is empty if none of the cables has a port.
    """
    text = read_text(path, encoding).lstrip()
    try:
        if text.startswith("<"):
            # The text is decoded already, so the declared encoding no longer holds.
            raw = nx.parse_graphml(re.sub(r"^<\?xml[^>]*\?>", "", text))
        elif text.startswith("{"):
            document = load_json(path, encoding)
            raw = nx.node_link_graph(document, edges="edges" if "edges" in document else "links")
        elif re.search(r"^\s*graph\s*\[", text, re.MULTILINE):
            # Published files repeat edges without declaring a multigraph.
            raw = nx.parse_gml(
                re.sub(r"graph\s*\[", "graph [ multigraph 1", text, count=1)
                if "multigraph" not in text
                else text,
                label="id",
            )
        else:
            raw = parse_edge_list(text, decimal)
        graph = _simplified(raw)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        nx.NetworkXError,
        SyntaxError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(f"{path} is not a graph that can be read: {error!s:.200}") from None
    if not graph.number_of_edges():
        raise InputError(f"{path} has no edges")
    return graph


def _simplified(raw: Any) -> Any:
    names = _node_names(raw)
    graph = nx.DiGraph() if raw.is_directed() else nx.Graph()
    graph.add_nodes_from((name, {"id": str(node)}) for node, name in names.items())
    edges = [
        (u, v, _km(raw, u, v, data), _first(data, WEIGHTS))
        for u, v, data in raw.edges(data=True)
        if u != v
    ]
    use_weights = any(weight is not None for *_, weight in edges)
    costs = [weight if use_weights else km for _, _, km, weight in edges]
    known = sorted(cost for cost in costs if cost is not None)
    if known and known[0] < 0:
        raise InputError("an edge has a negative weight")
    typical = known[len(known) // 2] if known else 1.0
    for (u, v, km, _), given in zip(edges, costs, strict=True):
        ends, cost = (names[u], names[v]), typical if given is None else given
        if not graph.has_edge(*ends) or cost < graph.edges[ends]["cost"]:
            graph.add_edge(*ends, cost=cost, km=km, cables=[])
    _add_cables(graph, raw, names)
    return graph


def _add_cables(graph: Any, raw: Any, names: dict[Any, str]) -> None:
    for u, v, cable in raw.edges(data=PORTS, default={}):
        if u != v:
            ports = {names[node]: check_name(port, "port") for node, port in cable.items()}
            graph.edges[names[u], names[v]]["cables"].append(ports)
    for *_, cables in graph.edges(data="cables"):
        if not any(cables):
            cables.clear()


def _node_names(raw: Any) -> dict[Any, str]:
    """Labels, with the id added where two nodes share one."""
    labels = {
        node: str(data.get("label") or data.get("name") or node)
        for node, data in raw.nodes(data=True)
    }
    uses = Counter(labels.values())
    return {
        node: check_name(label if uses[label] == 1 else f"{label}#{node}", "node")
        for node, label in labels.items()
    }


def _first(data: dict[str, Any], names: tuple[str, ...]) -> float | None:
    values = (
        float(value)
        for name, value in data.items()
        if name.lower() in names and value not in (None, "")
    )
    return next(filter(math.isfinite, values), None)


def _km(raw: Any, u: Any, v: Any, data: dict[str, Any]) -> float | None:
    given, start, end = _first(data, KILOMETRES), _place(raw.nodes[u]), _place(raw.nodes[v])
    if given is not None or not (start and end):
        return given
    (lat1, lon1), (lat2, lon2) = start, end
    haversine = (
        math.sin((lat2 - lat1) / 2) ** 2
        + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(haversine), 1))


def _place(data: dict[str, Any]) -> tuple[float, float] | None:
    latitude, longitude = (
        _first(data, ("latitude", "lat")),
        _first(data, ("longitude", "lon", "lng")),
    )
    if latitude is None and isinstance(data.get("pos"), list | tuple):
        longitude, latitude = data["pos"][:2]
    if latitude is None or longitude is None or abs(latitude) > 90:
        return None
    return math.radians(latitude), math.radians(longitude)
