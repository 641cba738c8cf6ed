"""Lays the traces over a given graph: which node each device is, and where the two disagree."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Protocol

from pipeline.network.addressing import in_subnet_of
from pipeline.network.devices import Device, Devices
from pipeline.network.inventory import Inventory
from pipeline.network.traces import Survey, Trace


class GivenMap(Protocol):
    """What the model asks of the operator's graph."""

    @property
    def is_directed(self) -> bool: ...

    def node(self, name: str) -> str | None:
        """The node that goes by this name."""

    def link(self, start: str, end: str) -> str | None:
        """The name of the link that joins two nodes."""

    def neighbours(self, node: str) -> list[str]: ...

    def hop_counts(self, node: str, inwards: bool = False) -> Mapping[str, int]:
        """The fewest links from this node to each other, or from each other to it."""

    def only_way(self, start: str, end: str) -> list[str]:
        """The nodes along the shortest path; none if there is no path, or several."""

    def is_shortest(self, nodes: list[str]) -> bool: ...

    def path_between(self, source: str, target: str) -> str | None: ...

    def row(self, path: str) -> Mapping[str, float] | None: ...


Nodes = dict[Device, str]


def with_names_of(graph: GivenMap, inventory: Inventory) -> Inventory:
    """A device goes by the node that has its name, or its name without the domain."""
    fitting = defaultdict(list)
    for name in {port.device for port in inventory.ports.values()}:
        fitting[graph.node(name) or graph.node(name.partition(".")[0])].append(name)
    new = {names[0]: node for node, names in fitting.items() if node and len(names) == 1}
    return inventory.renamed(new)


def nodes_of(survey: Survey, devices: Devices, graph: GivenMap) -> tuple[Nodes, set[Device]]:
    """Devices that have a node's name, and those whose place in the traces only one node fits.

    Also the misfits: devices that the traces put where the graph has no node for them.
    """
    nodes: Nodes = {}
    for device in devices.all():
        names = filter(None, [device.name, *device.addresses])
        if node := next(filter(None, map(graph.node, names)), None):
            nodes[device] = node
    while placed := _placed(fitting := _fitting(survey, devices, graph, nodes), devices, nodes):
        nodes |= placed
    return nodes, {device for device, candidates in fitting.items() if not candidates}


def _fitting(
    survey: Survey, devices: Devices, graph: GivenMap, nodes: Nodes
) -> dict[Device, set[str]]:
    fitting: dict[Device, set[str]] = {}
    claims = (claim for trace in survey.traces for claim in _claims(trace, devices, graph, nodes))
    for device, candidates in claims:
        fitting[device] = fitting.get(device, candidates) & candidates
    return fitting


def _placed(fitting: dict[Device, set[str]], devices: Devices, nodes: Nodes) -> Nodes:
    claimants: defaultdict[str, list[Device]] = defaultdict(list)
    for device, node in nodes.items():
        claimants[node].append(device)
    placed = {}
    for device, candidates in fitting.items():
        if len(candidates) == 1 and not device.name:
            placed[device] = min(candidates)
            claimants[placed[device]].append(device)
    return {
        device: node
        for device, node in placed.items()
        if not devices.conflict(each.addresses[0] for each in claimants[node])
    }


def _claims(
    trace: Trace, devices: Devices, graph: GivenMap, nodes: Nodes
) -> Iterator[tuple[Device, set[str]]]:
    """For each hop with no node yet, those that it could be between the known hops around it."""
    passed = [devices[hop] for hop in trace.hops]
    depth = [place + sum(trace.silent[:place]) for place in range(len(passed))]
    known = [place for place, device in enumerate(passed) if device in nodes]
    for first, last in pairwise(known):
        if last == first + 1:
            continue
        start, end = nodes[passed[first]], nodes[passed[last]]
        out, back = graph.hop_counts(start), graph.hop_counts(end, inwards=True)
        if end in out and depth[last] - depth[first] >= out[end]:
            for place in range(first + 1, last):
                gone, left = depth[place] - depth[first], depth[last] - depth[place]
                fits = {
                    node for node in out if out[node] <= gone and back.get(node, left + 1) <= left
                }
                yield passed[place], fits - {nodes[passed[other]] for other in known}
    # A trace that is too short for the graph says little, but a gateway is next to its host.
    is_gateway = len(passed) > 2 and in_subnet_of(trace.hops[0], trace.hops[1], trace.prefix)
    if is_gateway and passed[0] in nodes and passed[1] not in nodes:
        yield passed[1], set(graph.neighbours(nodes[passed[0]]))
