"""What the maps have in common: cables between the ports of devices."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from pipeline.records.names import printable

log = logging.getLogger(__name__)

PORTS = "sak ports"  # an edge's attribute: node to port
_MANAGEMENT = re.compile(r"(?<![a-z])(oob|mgmt|management|fxp|ipmi|idrac|ilo|bmc)(?![a-z])", re.I)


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


def avoid_management(graph: Any, path: Path) -> None:
    """A management switch is two hops between any two devices, but carries no probes."""
    edges = list(graph.edges(data=True))
    detour = sum(edge["cost"] for *_, edge in edges)
    avoided = []
    for start, end, edge in edges:
        names = [" ".join((start, end, *cable.values())) for cable in edge["cables"]]
        if names and all(map(_MANAGEMENT.search, names)):
            edge["cost"] += detour
            avoided.append(f"{start} to {end}")
    if avoided:
        log.warning("%s: routes avoid what looks like management: %s", path, _some(avoided))


def shared_names(devices: Iterable[tuple[str, str]]) -> set[str]:
    """The names that several devices have, given each name with what tells devices apart."""
    marks = defaultdict(set)
    for name, mark in devices:
        if mark:
            marks[name].add(mark)
    return {name for name in marks if len(marks[name]) > 1}


def warn_left_out(path: Path, what: str, places: Sequence[str]) -> None:
    if places:
        log.warning("%s: left out %s: %s", path, what, _some(places))


def _some(places: Sequence[str]) -> str:
    more = f" and {len(places) - 3:,} more" if len(places) > 3 else ""
    return printable(", ".join(places[:3])) + more
