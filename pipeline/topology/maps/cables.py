"""What the maps have in common: cables between the ports of devices."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from pipeline.records.names import printable

log = logging.getLogger(__name__)

PORTS = "sak ports"  # an edge's attribute: node to port


class End(NamedTuple):
    device: str
    port: str = ""  # empty if unknown


Cable = tuple[End, End]


def cable_graph(cables: Iterable[Cable]) -> Any:
    graph = nx.MultiGraph()
    for cable in cables:
        add_cable(graph, cable, {})
    return graph


def add_cable(graph: Any, cable: Cable, figures: dict[str, str]) -> None:
    """A cable that is listed again, from either end, is still one cable."""
    start, end = cable
    if start.device != end.device:
        ports = {device: port for device, port in cable if port}
        key = frozenset(cable) if ports else None
        graph.add_edge(start.device, end.device, key, **figures, **{PORTS: ports})


def shared_names(devices: Iterable[tuple[str, str]]) -> set[str]:
    """The names that several devices have, given each name with what tells devices apart."""
    marks = defaultdict(set)
    for name, mark in devices:
        if mark:
            marks[name].add(mark)
    return {name for name in marks if len(marks[name]) > 1}


def warn_left_out(path: Path, what: str, places: Sequence[str]) -> None:
    if places:
        more = f" and {len(places) - 3:,} more" if len(places) > 3 else ""
        log.warning("%s: left out %s: %s%s", path, what, printable(", ".join(places[:3])), more)
