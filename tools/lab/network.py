"""A routed IPv4 and IPv6 network of namespaces and veth cables, with no route out.

    with Network([("a", "r1"), ("r1", "r2"), ("r1", "r2"), ("r2", "b")]) as network:
        with faults.loss(network.cable("r1", "r2", member=1), 0.2):
            network["a"].run(["fping", network.address("b")], unprivileged=True)

A node with one cable is a host, and the others are routers. Packets take the fewest cables.
Parallel cables share the load by a hash of addresses and ports.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Self

import networkx as nx

from tools.lab.namespace import Namespace

MANAGEMENT_ADDRESS = "10.88.0.1"

_AVOIDED_COST = 1000  # dearer than any way round
_HASH_CHOSEN_FIELDS = 3
_ADDRESSES_PROTOCOL_AND_PORTS = 0x37


@dataclass(frozen=True)
class End:
    """Where a cable plugs into a node."""

    node: str
    namespace: Namespace
    cable_number: int
    side: int

    @property
    def device(self) -> str:
        return f"cable{self.cable_number}"

    @property
    def mac(self) -> str:
        return f"02:00:00:00:{self.cable_number:02x}:{self.side:02x}"

    def address(self, version: int = 4) -> str:
        if version == 4:
            return f"10.88.{self.cable_number}.{self.side}"
        return f"fd88:{self.cable_number}::{self.side}"


@dataclass(frozen=True)
class Cable:
    """A cable in one direction: `near` sends and `far` receives."""

    near: End
    far: End

    def reversed(self) -> "Cable":
        return Cable(self.far, self.near)

    def addresses(self, version: int = 4) -> set[str]:
        return {self.near.address(version), self.far.address(version)}


class Network:
    """Built on entry. On exit it is gone, with every process that was started in it."""

    def __init__(self, cables: Iterable[tuple[str, str]]) -> None:
        self._plan = list(cables)
        self._nodes: dict[str, Namespace] = {}
        self._avoided: list[Cable] = []
        self.cables: list[Cable] = []  # each in both directions

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            for name in dict.fromkeys(name for pair in self._plan for name in pair):
                self._nodes[name] = Namespace()
                cleanup.callback(self[name].close)
                _configure(self[name])
            for number, (near, far) in enumerate(self._plan, start=1):
                cable = Cable(End(near, self[near], number, 1), End(far, self[far], number, 2))
                _plug_in(cable)
                self.cables += [cable, cable.reversed()]
            self._install_routes()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def __getitem__(self, node: str) -> Namespace:
        return self._nodes[node]

    def address(self, node: str, version: int = 4) -> str:
        """The node's address on its first cable."""
        return self._cables_from(node)[0].near.address(version)

    def cable(self, near: str, far: str, member: int = 0) -> Cable:
        """The cable from `near` to `far`. `member` picks one of several."""
        return [cable for cable in self._cables_from(near) if cable.far.node == far][member]

    @contextmanager
    def avoiding(self, *cables: Cable) -> Iterator[None]:
        """Reroutes around these cables. Avoiding one direction alone makes routes asymmetric."""
        before = self._avoided
        self._avoided = [*before, *cables]
        try:
            self._install_routes()
            yield
        finally:
            self._avoided = before
            self._install_routes()

    @contextmanager
    def management(self, hosts: Iterable[str]) -> Iterator[Namespace]:
        """A machine at MANAGEMENT_ADDRESS with its own cable to each host, which no fault hurts."""
        with closing(Namespace()) as station:
            station.ip("link set lo up", f"address add {MANAGEMENT_ADDRESS} dev lo")
            for number, host in enumerate(hosts, start=len(self._plan) + 1):
                cable = Cable(End(host, self[host], number, 1), End("", station, number, 2))
                _plug_in(cable)
                self[host].ip(f"route replace {MANAGEMENT_ADDRESS} via {cable.far.address()}")
            yield station

    def _cables_from(self, node: str) -> list[Cable]:
        return [cable for cable in self.cables if cable.near.node == node]

    def _cost(self, cable: Cable) -> int:
        return _AVOIDED_COST if cable in self._avoided else 1

    def _install_routes(self) -> None:
        graph = nx.MultiDiGraph()
        for cable in self.cables:
            graph.add_edge(cable.near.node, cable.far.node, weight=self._cost(cable))
        distances = dict(nx.all_pairs_dijkstra_path_length(graph))
        for node, namespace in self._nodes.items():
            exits = self._cables_from(node)
            attached = {cable.near.cable_number for cable in exits}
            commands = []
            for end in (cable.far for cable in self.cables):
                if end.cable_number in attached:
                    continue
                costs = {way: self._cost(way) + distances[way.far.node][end.node] for way in exits}
                best = [way for way in exits if costs[way] == min(costs.values())]
                commands += [_route(end, best, version) for version in (4, 6)]
            namespace.ip(*commands)


def _route(destination: End, ways: list[Cable], version: int) -> str:
    hops = (f"nexthop via {way.far.address(version)} dev {way.near.device}" for way in ways)
    return f"route replace {destination.address(version)} {' '.join(hops)}"


def _configure(node: Namespace) -> None:
    """Behave as a real router does. That includes the kernel's ICMP rate limits, left alone."""
    node.ip("link set lo up")
    node.sysctl("ipv4.ip_forward", 1)
    node.sysctl("ipv6.conf.all.forwarding", 1)
    node.sysctl("ipv6.conf.default.accept_dad", 0)
    node.sysctl("ipv4.icmp_errors_use_inbound_ifaddr", 1)
    for devices in "all", "default":
        node.sysctl(f"ipv4.conf.{devices}.rp_filter", 0)  # or asymmetric routes are dropped
    for family in "ipv4", "ipv6":
        # The plain layer-4 policy would reuse the sending socket's random hash, which veth keeps.
        node.sysctl(f"{family}.fib_multipath_hash_fields", _ADDRESSES_PROTOCOL_AND_PORTS)
        node.sysctl(f"{family}.fib_multipath_hash_policy", _HASH_CHOSEN_FIELDS)
    with suppress(FileNotFoundError):  # from Linux 6.11, a flow takes the same way in every run
        node.sysctl("ipv4.fib_multipath_hash_seed", 1)


def _plug_in(cable: Cable) -> None:
    near, far = cable.near, cable.far
    near.namespace.ip(
        f"link add {near.device} address {near.mac} type veth"
        f" peer name {far.device} address {far.mac} netns {far.namespace.path}"
    )
    for end, other in (near, far), (far, near):
        # Fixed neighbours, so that a fault ends when it is lifted and not at the next ARP.
        end.namespace.ip(
            f"address add {end.address(4)}/24 dev {end.device}",
            f"address add {end.address(6)}/64 dev {end.device} nodad",
            f"link set {end.device} up",
            f"neighbour add {other.address(4)} lladdr {other.mac} dev {end.device}",
            f"neighbour add {other.address(6)} lladdr {other.mac} dev {end.device}",
        )
