"""Named paths or a graph: either can serve as the topology."""

import re
from pathlib import Path
from typing import cast

from pipeline.errors import InputError
from pipeline.records.text import read_text
from pipeline.topology.model import Topology
from pipeline.topology.path_finder import PathFinder

# A table may begin with a quoted cell, and a template with two braces.
_JSON = re.compile(r'\{(?![{%])|\[|"[^"]*"\s*(:|$)')
_MAP_KEY = re.compile(r'"nodes"|"(lldp|remote_port)"\s*:|"hostname"\s*:\s*"')


def holds_a_graph(path: Path, encoding: str | None) -> bool:
    if path.is_dir():
        return True
    text = read_text(path, encoding).lstrip()
    if not text:
        raise InputError(f"{path} is empty")
    if re.search(r'"paths"\s*:', text):
        return False
    return not _JSON.match(text) or bool(_MAP_KEY.search(text))


def load_topology(path: Path, encoding: str | None, decimal: str | None) -> Topology:
    if not holds_a_graph(path, encoding):
        return Topology.load(path, encoding)
    # networkx is too slow to import for every run.
    from pipeline.topology.graph import load_graph
    from pipeline.topology.routing import GraphTopology

    return GraphTopology(load_graph(path, encoding, decimal))


def path_finder(topology: Topology) -> PathFinder:
    if not hasattr(topology, "graph"):
        return PathFinder(topology)
    from pipeline.topology.routing import GraphPathFinder, GraphTopology

    return GraphPathFinder(cast(GraphTopology, topology))
