"""Network graphs: GraphML, GML, node-link JSON and edge lists."""

import csv
import math
import re
import shlex
from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import check_name, quoted
from pipeline.records.text import read_text
from pipeline.records.topology import load_json

_EARTH_RADIUS_KM = 6371.0
_HEADINGS = (
    {"source", "src", "from", "a", "u", "node1", "start"},
    {"target", "dst", "to", "destination", "node2", "end", "v"},
)
_KILOMETRES = ("km", "dist", "distance")


def load_graph(path: Path, encoding: str | None = None) -> Any:
    """A graph of named nodes. Each edge has a routing `cost`, and `km` where that is known."""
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
            raw = _edge_list(text)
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


def _edge_list(text: str) -> Any:
    graph, third = nx.MultiGraph(), "weight"
    lines = [re.sub(r"(^|\s)#.*", "", line) for line in text.split("\n")]
    # A comma between digits at the end of a line with spaces is a decimal one.
    marks = re.sub(r"(?m)(\S \S+ \d+),\d+$|\{.*", "", "\n".join(lines))
    mark = next((mark for mark in "\t;," if mark in marks), None)
    for number, line in enumerate(lines, 1):
        # networkx writes an edge's data as a dict.
        plain = re.sub(r"\{(?:.*'weight': ([^,}]+))?.*\}", r"\1", line)
        cells = next(csv.reader([plain], delimiter=mark)) if mark else shlex.split(plain)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if not cells:
            continue
        if (
            not graph
            and len(cells) > 1
            and all(c.lower() in h for c, h in zip(cells, _HEADINGS, strict=False))
        ):
            third = "km" if cells[2:] and cells[2].lower() in _KILOMETRES else third
            continue
        try:
            start, end, *more = cells
            cost = float(" ".join(more).replace(",", ".")) if more else None
        except ValueError:
            raise InputError(f"line {number}: {quoted(line)} is not NODE NODE [WEIGHT]") from None
        graph.add_edge(start, end, **{third: cost})
    return graph


def _simplified(raw: Any) -> Any:
    names = _node_names(raw)
    graph = nx.DiGraph() if raw.is_directed() else nx.Graph()
    graph.add_nodes_from((name, {"id": str(node)}) for node, name in names.items())
    edges = [
        (u, v, _km(raw, u, v, data), _first(data, ("weight", "cost", "metric")))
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
            graph.add_edge(*ends, cost=cost, km=km)
    return graph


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
    given, start, end = _first(data, _KILOMETRES), _place(raw.nodes[u]), _place(raw.nodes[v])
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
