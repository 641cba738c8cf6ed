"""Reads a map of a network, in any format, as one kind of graph."""

import csv
import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import check_name, printable
from pipeline.records.text import read_text
from pipeline.topology.edge_list import KILOMETRES, WEIGHTS, parse_edge_list
from pipeline.topology.maps.cables import PORTS, avoid_management
from pipeline.topology.maps.containerlab import is_containerlab, parse_containerlab
from pipeline.topology.maps.dot import is_dot, parse_dot
from pipeline.topology.maps.lldp import parse_lldp, read_lldp_folder
from pipeline.topology.maps.neighbours import UNNAMED, neighbour_tables
from pipeline.topology.maps.netbox import is_netbox, parse_netbox
from pipeline.topology.maps.rocketfuel import is_rocketfuel, parse_rocketfuel
from pipeline.topology.model import MAPS_READ, is_json, parse_json

_EARTH_RADIUS_KM = 6371.0


def load_graph(path: Path, encoding: str | None = None, decimal: str | None = None) -> Any:
    """A graph of named nodes. Each edge has a routing `cost`, and `km` where that is known.

    An edge's `cables` has a dict of node to port for each cable between its nodes. A dict lacks
    an end whose port is unknown, and the list is empty if none of the cables has a port.
    """
    text = None if path.is_dir() else read_text(path, encoding)
    try:
        raw = read_lldp_folder(path, encoding) if text is None else _parse(text, path, decimal)
        graph = _simplified(raw)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        nx.NetworkXError,
        csv.Error,
        SyntaxError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        cause = printable(f"{error!s:.200}")
        raise InputError(f"{path} is not a graph that can be read: {cause}; {MAPS_READ}") from None
    if not graph.number_of_edges():
        raise InputError(f"{path} has no edges")
    avoid_management(graph, path)
    return graph


def _parse(text: str, path: Path, decimal: str | None) -> Any:
    """The shape of the text tells its format."""
    start = text.lstrip()
    if "\0" in text:
        raise ValueError("it is not text")
    if start.startswith("<"):
        if "graphml" not in text:
            raise ValueError("it is XML, but not GraphML")
        # The text is decoded already, so the declared encoding no longer holds.
        return nx.parse_graphml(re.sub(r"^<\?xml[^>]*\?>", "", start))
    if is_json(start):
        return _parse_json(text, path)
    if is_containerlab(text):
        return parse_containerlab(text, path)
    if is_dot(text):  # before GML, since DOT may have a line `graph [...]` too
        return parse_dot(text, path)
    if re.search(r"^\s*graph\s*\[", text, re.MULTILINE):
        # Published files repeat edges without declaring a multigraph.
        if "multigraph" not in text:
            text = re.sub(r"graph\s*\[", "graph [ multigraph 1", text, count=1)
        return nx.parse_gml(text, label="id")
    if is_netbox(text):
        return parse_netbox(text, path)
    if is_rocketfuel(text):
        return parse_rocketfuel(text)
    try:
        return parse_edge_list(text, decimal)
    except InputError as error:
        raise InputError(f"{error}; {MAPS_READ}") from None


def _parse_json(text: str, path: Path) -> Any:
    if re.search(r'\}\s*\{\s*"lldp"', text):
        raise InputError(UNNAMED)
    document = parse_json(text)
    if "nodes" in document:
        return nx.node_link_graph(document, edges="edges" if "edges" in document else "links")
    if tables := neighbour_tables(document):
        return parse_lldp(tables, path)
    raise ValueError("it is JSON of another shape")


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
