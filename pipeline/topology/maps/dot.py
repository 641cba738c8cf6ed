"""Graphviz DOT, which is also the cabling plan of Cumulus Linux."""

import logging
import re
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.topology.edge_list import KILOMETRES, WEIGHTS
from pipeline.topology.maps.cables import End, add_cable

log = logging.getLogger(__name__)

_QUOTED = r'"(?:\\.|[^"\\])*"'
_GAP = r"(?:\s|//[^\n]*|#[^\n]*|/\*.*?\*/)*+"
_OPENING = re.compile(
    rf"(\A{_GAP}|\n[ \t]*)(strict\s+)?(di)?graph\b{_GAP}"
    rf"({_QUOTED}|[\w.-]+)?{_GAP}\{{(?!'|\}}\s*\w)",
    re.DOTALL | re.IGNORECASE,
)
_NODE = rf"(?:{_QUOTED}|[\w.:])++"
_LIST_OR_OTHER = re.compile(
    rf"(?P<before>-[->]\s*)?(?P<list>{_NODE}(?:\s*,\s*{_NODE})+)(?=(?P<after>\s*-[->])?)"
    rf"|{_NODE}|\[(?:{_QUOTED}|[^\]])*+\]|(?://|#)[^\n]*|/\*.*?\*/",
    re.DOTALL,
)
_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_")  # sides of a shape, not ports
_PLACE = ("latitude", "lat", "longitude", "lon", "lng")

Attributes = dict[str, str]


class _Edge(NamedTuple):
    tail: End
    head: End
    attributes: Attributes


def is_dot(text: str) -> bool:
    return bool(_OPENING.search(text))


def parse_dot(text: str, path: Path) -> Any:
    document, drawing = _parse(text), _Drawing()
    drawing.read(document, {})
    # Invisible edges only steer the layout.
    edges = [edge for edge in drawing.edges if "invis" not in edge.attributes.get("style", "")]
    edges = _with_ports_from_names(edges)
    one_way = document["type"] == "digraph" and _arrows_are_links(edges, path)
    graph = nx.MultiDiGraph() if one_way else nx.MultiGraph()
    for tail, head, attributes in edges:
        add_cable(graph, (tail, head), _only(attributes, (*WEIGHTS, *KILOMETRES)))
    for node, data in graph.nodes(data=True):
        attributes = drawing.nodes.get(node, {})
        data |= _only(attributes, _PLACE)
        # A label is a caption. It is the name only where the id is a mere number.
        label = attributes.get("label", "")
        if re.fullmatch(r"n?\d+", node) and re.fullmatch(r"\w[^\\<|\n]*", label):
            data["label"] = label
    return graph


def _parse(text: str) -> Any:
    # pydot's own functions print a syntax error and return nothing.
    from pydot.dot_parser import GraphParser
    from pyparsing import ParseBaseException, ParserElement

    ParserElement.enable_packrat()  # or each level of subgraphs doubles the time
    try:
        text = _LIST_OR_OTHER.sub(_without_commas, text)
        graphs = GraphParser.parser.parse_string(text, parse_all=True)
    except ParseBaseException as error:
        line = quoted(error.line.strip())
        raise InputError(f"line {error.lineno}: cannot read the DOT at {line}") from None
    if len(graphs) > 1:
        raise InputError(f"it holds {len(graphs)} graphs; give a file with one")
    return graphs[0].obj_dict


def _without_commas(found: re.Match[str]) -> str:
    """Graphviz takes lists of nodes, `a -- b, c`, which pydot knows only as `a -- {b c}`."""
    if not found["list"]:
        return found[0]
    nodes = re.sub(rf"({_QUOTED})|,", lambda part: part[1] or " ", found["list"])
    return f"{found['before'] or ''}{{{nodes}}}" if found["before"] or found["after"] else nodes


class _Drawing:
    """The nodes and edges of a graph and of all its subgraphs."""

    def __init__(self) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[_Edge] = []

    def read(self, graph: Mapping[str, Any], edge_defaults: Attributes) -> list[End]:
        """Take in a graph's statements, and return its members."""
        members: list[End] = []
        for statement in sorted(_statements(graph), key=lambda each: each["sequence"]):
            attributes = {_text(k): _text(v or "") for k, v in statement["attributes"].items()}
            if statement["type"] == "edge":
                members += self._read_edge(statement["points"], edge_defaults, attributes)
            elif statement["type"] != "node":
                members += self.read(statement, edge_defaults)
            elif statement["name"].lower() == "edge":
                edge_defaults = edge_defaults | attributes
            elif statement["name"].lower() not in ("node", "graph"):
                members.append(_end(statement["name"] + (statement["port"] or "")))
                self.nodes.setdefault(members[-1].device, {}).update(attributes)
        return list(dict.fromkeys(members))

    def _read_edge(self, points: Any, defaults: Attributes, own: Attributes) -> list[End]:
        attributes = defaults | own
        tails, heads = (
            [_end(point)] if isinstance(point, str) else self.read(point, defaults)
            for point in points
        )
        tail_port, head_port = (
            _port(attributes.get(name, "").split(":")) for name in ("tailport", "headport")
        )
        for tail, head in product(tails, heads):
            ends = (
                End(tail.device, tail.port or tail_port),
                End(head.device, head.port or head_port),
            )
            self.edges.append(_Edge(*ends, attributes))
        return [End(end.device) for end in tails + heads]


def _statements(graph: Mapping[str, Any]) -> Iterator[Any]:
    for kind in ("nodes", "edges", "subgraphs"):
        for namesakes in graph[kind].values():
            yield from namesakes


def _end(point: str) -> End:
    node, *rest = map(_text, re.findall(rf"{_QUOTED}|<.*>|[^:]+", point, re.DOTALL))
    return End(node, _port(rest))


def _port(parts: list[str]) -> str:
    return ":".join(parts[:-1] if parts and parts[-1] in _COMPASS else parts)


def _text(word: str) -> str:
    return word[1:-1].replace('\\"', '"') if word.startswith('"') else word


def _only(attributes: Attributes, names: tuple[str, ...]) -> Attributes:
    return {name: value for name, value in attributes.items() if name.lower() in names}


def _with_ports_from_names(edges: list[_Edge]) -> list[_Edge]:
    """Some plans quote both parts together, "r1:eth1", so that no two cables share a node."""
    ends = [end for edge in edges for end in (edge.tail, edge.head)]
    if len(set(ends)) < len(ends) or any(port or node.count(":") != 1 for node, port in ends):
        return edges
    return [
        _Edge(End(*tail.device.split(":")), End(*head.device.split(":")), attributes)
        for tail, head, attributes in edges
    ]


def _arrows_are_links(edges: list[_Edge], path: Path) -> bool:
    """Whether a digraph means one-way links. Most only draw each cable as an arrow."""
    if not edges or any(
        tail.port or head.port or attributes.get("dir") in ("none", "both")
        for tail, head, attributes in edges
    ):
        return False
    if nx.is_strongly_connected(nx.DiGraph((tail.device, head.device) for tail, head, _ in edges)):
        return True
    log.warning("%s: some arrows have no way back, so each is read as a two-way cable", path)
    return False
