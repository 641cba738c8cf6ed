"""Which two nodes of the map each link joins, and which links share a cable."""

import re
from collections import defaultdict
from collections.abc import Sequence

import networkx as nx

from pipeline.arrays import Json
from pipeline.network.names import ends_in
from pipeline.views.trouble import is_extra

Node = str | int  # a device's name, or a number for an end that is not known
Ends = tuple[Node, Node]


def link_ends(links: Sequence[Json], paths: Sequence[Json]) -> list[Ends | None]:
    """None for a link that cannot be drawn. All of a device's unknown neighbours are one node."""
    known = list(map(_devices, links))
    subnets = _subnets(links, paths)
    numbers: dict[str, int] = {}

    def unknown_beside(device: str) -> int:
        return numbers.setdefault(subnets[device], len(numbers))

    return [
        (start or unknown_beside(end), end or unknown_beside(start)) if start != end else None
        for start, end in known
    ]


def _devices(link: Json) -> tuple[str, str]:
    if is_extra(link):  # its plain link has the line
        return "", ""
    if "from" not in link:  # in a snapshot that an older release stored
        return ends_in(link["link"]) or ("", "")
    return link["from"] or "", link["to"] or ""


def _subnets(links: Sequence[Json], paths: Sequence[Json]) -> "nx.utils.UnionFind[str]":
    """Hosts with no gateway share a subnet if a path crosses just their two cables."""
    subnets = nx.utils.UnionFind()
    for path in paths:
        crossed = [links[at] for at in set(path["links"]) if at < len(links)]
        hosts = [link["to"] for link in crossed if link.get("kind") == "cable" and not link["from"]]
        if len(hosts) == len(crossed) == 2:
            subnets.union(*hosts)
    return subnets


def cable_numbers(links: Sequence[Json], ends: Sequence[Ends | None]) -> list[int]:
    """The links of one cable share a number, which is the place of one of them in `links`."""
    between: dict[tuple[frozenset[Node], bool], list[int]] = defaultdict(list)
    for at, pair in enumerate(ends):
        if pair:
            between[frozenset(pair), links[at].get("kind") == "stretch"].append(at)
    numbers = list(range(len(links)))
    for members in (members for members in between.values() if len(members) > 1):
        # Where no port tells, the addresses of parallel cables sort alike at both ends.
        members.sort(key=lambda at: naturally(links[at]["link"]))
        cables: list[_Cable] = []
        for at in members:
            new = _Cable(at, links[at], ends[at] or ())
            if cable := max(filter(new.fits, cables), key=new.ports_shared, default=None):
                cable.ports |= new.ports
                cable.starts |= new.starts
                numbers[at] = cable.number
            else:
                cables.append(new)
    return numbers


class _Cable:
    def __init__(self, number: int, link: Json, ends: Sequence[Node]) -> None:
        self.number = number
        ports = zip(ends, (link.get("from_port"), link.get("to_port")), strict=True)
        self.ports = {node: port for node, port in ports if port}
        self.starts = set(ends if link.get("kind") == "cable" else ends[:1])

    def ports_shared(self, other: "_Cable") -> int:
        return len(self.ports.items() & other.ports.items())

    def fits(self, other: "_Cable") -> bool:
        """It is the other direction, or has the same two ports, as IPv6 has beside IPv4."""
        shared = self.ports_shared(other)
        if shared < len(self.ports.keys() & other.ports.keys()):
            return False
        return shared == 2 or self.starts.isdisjoint(other.starts)


def naturally(name: Node) -> str:
    """A key that sorts leaf2 before leaf10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), str(name))
