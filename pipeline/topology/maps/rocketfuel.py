"""Rocketfuel's router maps, `.cch`. Its files of weights and latencies are edge lists."""

import re
from typing import Any

import networkx as nx

from pipeline.errors import InputError
from pipeline.records.names import quoted

# uid @place [+] [bb] (neighbours) [&external] -> <uid> ... {-external uid} ... =name rN
_ROUTER = re.compile(r"^ *(\d+)[ \t]+@(\S*)[ \t+b]*\(\d+\)[ \t&\d]*->(.*)", re.MULTILINE)


def is_rocketfuel(text: str) -> bool:
    return bool(_ROUTER.search(text))


def parse_rocketfuel(text: str) -> Any:
    graph, places = nx.MultiGraph(), {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if router := _ROUTER.match(line):
            uid, places[router[1]], rest = router.groups()
            graph.add_edges_from((uid, other) for other in re.findall(r"<(\d+)>", rest))
        elif line and not line.startswith(("#", "-")):  # a negative id is another network's
            raise InputError(f"line {number}: {quoted(line)} is not a router of a Rocketfuel map")
    # The files of weights name a router in the same way.
    nx.set_node_attributes(graph, {uid: place + uid for uid, place in places.items()}, "label")
    return graph
