"""A routed IPv4 and IPv6 network of namespaces and veth cables, with no route out.

    with Network([("a", "r1"), ("r1", "r2"), ("r1", "r2"), ("r2", "b")]) as network:
        with faults.loss(network.cable("r1", "r2", member=1), 0.2):
            network["a"].run(["fping", network.address("b")], unprivileged=True)

A node with one cable is a host, and the others are routers. Packets take the fewest cables.
Ways of equal length share the load by a hash of addresses and ports.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import networkx as nx

from tools.lab.namespace import Namespace

MANAGEMENT_ADDRESS = "10.88.0.1"

_AVOIDED_COST = 1000  # dearer than any way round
_HOST_COST = 1_000_000  # so that no route leads through a host
_BRIDGE = "lan"
_HASH_CHOSEN_FIELDS = 3
_ADDRESSES_PROTOCOL_AND_PORTS = 0x37


class Answers(StrEnum):
    """The address from which a router answers a trace."""

    PORT = "port"  # the one that received the packet
    DEFAULT = "default"  # Linux's own choice: on IPv4, the port on the way back
    LOOPBACK = "loopback"  # always the same one


@dataclass(frozen=True)
class End:
    """Where a cable plugs into a node."""

    node: str
    namespace: Namespace
    cable_number: int
    subnet: int
    side: int
    bridged: bool = False

    @property
    def device(self) -> str:
        return f"cable{self.cable_number}"

    @property
    def interface(self) -> str:
        """The device that has the address."""
        return _BRIDGE if self.bridged else self.device

    @property
    def mac(self) -> str:
        return f"02:00:00:00:{self.subnet:02x}:{self.side:02x}"

    def address(self, version: int = 4) -> str:
        if version == 4:
            return f"10.88.{self.subnet}.{self.side}"
        return f"fd88:{self.subnet}::{self.side}"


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
    """Built on entry. On exit it is gone, with every process that was started in it.

    `multihomed` names hosts with several cables. Each is reached at a loopback address, by any of
    them. A router in `switches` bridges its other hosts into one subnet.
    """

    def __init__(
        self,
        cables: Iterable[tuple[str, str]],
        *,
        answers: Answers = Answers.PORT,
        multihomed: Collection[str] = (),
        switches: Collection[str] = (),
    ) -> None:
        self._plan = list(cables)
        self._answers, self._multihomed, self._switches = answers, multihomed, switches
        degrees = Counter(name for pair in self._plan for name in pair)
        self.hosts = [name for name in degrees if degrees[name] == 1 or name in multihomed]
        self._loopbacks = {
            name: number
            for number, name in enumerate(degrees, start=1)
            if name in multihomed or (answers is Answers.LOOPBACK and name not in self.hosts)
        }
        self._nodes: dict[str, Namespace] = {}
        self._avoided: list[Cable] = []
        self.cables: list[Cable] = []  # each in both directions

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            for name in dict.fromkeys(name for pair in self._plan for name in pair):
                self._nodes[name] = Namespace()
                cleanup.callback(self[name].close)
                _configure(self[name], self._answers, seed=len(self._nodes))
            for name in self._loopbacks:
                self[name].ip(
                    f"address add {self.loopback(name, 4)} dev lo",
                    f"address add {self.loopback(name, 6)} dev lo nodad",
                )
            for number, (near, far) in enumerate(self._plan, start=1):
                cable = self._lay(number, near, far)
                _plug_in(cable)
                self.cables += [cable, cable.reversed()]
            _introduce([cable.near for cable in self.cables])
            self._install_routes()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def __getitem__(self, node: str) -> Namespace:
        return self._nodes[node]

    def address(self, node: str, version: int = 4) -> str:
        """The node's loopback address if it has one, or else that on its first cable."""
        return self.loopback(node, version) or self._cables_from(node)[0].near.address(version)

    def loopback(self, node: str, version: int = 4) -> str | None:
        if (number := self._loopbacks.get(node)) is None:
            return None
        # Four apart, so that no two look like the ends of one cable.
        return f"10.89.0.{4 * number}" if version == 4 else f"fd89::{4 * number:x}"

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

    def draining(self, router: str) -> AbstractContextManager[None]:
        """Takes a router out of use, as for maintenance. Its cables stay up."""
        exits = self._cables_from(router)
        return self.avoiding(*exits, *(cable.reversed() for cable in exits))

    @contextmanager
    def management(self, hosts: Iterable[str]) -> Iterator[Namespace]:
        """A machine at MANAGEMENT_ADDRESS with its own cable to each host, which no fault hurts."""
        with closing(Namespace()) as station:
            station.ip("link set lo up", f"address add {MANAGEMENT_ADDRESS} dev lo")
            for number, host in enumerate(hosts, start=len(self._plan) + 1):
                near = End(host, self[host], number, number, 1)
                cable = Cable(near, End("", station, number, number, 2))
                _plug_in(cable)
                _introduce([cable.near, cable.far])
                self[host].ip(f"route replace {MANAGEMENT_ADDRESS} via {cable.far.address()}")
            yield station

    def _lay(self, number: int, near: str, far: str) -> Cable:
        if near in self._switches and far in self.hosts:
            return self._lay(number, far, near).reversed()
        if far in self._switches and near in self.hosts and near not in self._multihomed:
            ports = [cable.near for cable in self._cables_from(far) if cable.near.bridged]
            subnet = ports[0].subnet if ports else number
            host = End(near, self[near], number, subnet, 11 + len(ports))
            return Cable(host, End(far, self[far], number, subnet, 1, bridged=True))
        return Cable(
            End(near, self[near], number, number, 1), End(far, self[far], number, number, 2)
        )

    def _cables_from(self, node: str) -> list[Cable]:
        return [cable for cable in self.cables if cable.near.node == node]

    def _cost(self, cable: Cable) -> int:
        cost = _AVOIDED_COST if cable in self._avoided else 1
        return cost + _HOST_COST if cable.near.node in self.hosts else cost

    def _install_routes(self) -> None:
        graph = nx.MultiDiGraph()
        for cable in self.cables:
            graph.add_edge(cable.near.node, cable.far.node, weight=self._cost(cable))
        distances = dict(nx.all_pairs_dijkstra_path_length(graph))
        for node, namespace in self._nodes.items():
            exits = self._cables_from(node)
            commands: list[str] = []
            for target in self._nodes.keys() - {node}:
                costs = {way: self._cost(way) + distances[way.far.node][target] for way in exits}
                best = [way for way in exits if costs[way] == min(costs.values())]
                for version in 4, 6:
                    commands += self._routes(node, target, best, version)
            namespace.ip(*commands)

    def _routes(self, node: str, target: str, ways: list[Cable], version: int) -> Iterator[str]:
        """To each of the target's addresses. Linux answers a trace from its route's `src`."""
        source = f"src {own}" if (own := self.loopback(node, version)) else ""
        hops = " ".join(
            f"nexthop via {way.far.address(version)} dev {way.near.interface}" for way in ways
        )
        attached = {cable.near.subnet: cable.near.interface for cable in self._cables_from(node)}
        for end in (cable.near for cable in self._cables_from(target)):
            way = f"dev {attached[end.subnet]}" if end.subnet in attached else hops
            if source or end.subnet not in attached:
                yield f"route replace {end.address(version)} {source} {way}"
        if loopback := self.loopback(target, version):
            yield f"route replace {loopback} {source} {hops}"


def _configure(node: Namespace, answers: Answers, seed: int) -> None:
    """Behave as a real router does. That includes the kernel's ICMP rate limits, left alone."""
    node.ip("link set lo up")
    node.sysctl("ipv4.ip_forward", 1)
    node.sysctl("ipv6.conf.all.forwarding", 1)
    node.sysctl("ipv6.conf.default.accept_dad", 0)
    node.sysctl("ipv4.icmp_errors_use_inbound_ifaddr", int(answers is Answers.PORT))
    for devices in "all", "default":
        node.sysctl(f"ipv4.conf.{devices}.rp_filter", 0)  # or asymmetric routes are dropped
    for family in "ipv4", "ipv6":
        # The plain layer-4 policy would reuse the sending socket's random hash, which veth keeps.
        node.sysctl(f"{family}.fib_multipath_hash_fields", _ADDRESSES_PROTOCOL_AND_PORTS)
        node.sysctl(f"{family}.fib_multipath_hash_policy", _HASH_CHOSEN_FIELDS)
    with suppress(FileNotFoundError):  # from Linux 6.11, a flow takes the same way in every run
        node.sysctl("ipv4.fib_multipath_hash_seed", seed)


def _plug_in(cable: Cable) -> None:
    near, far = cable.near, cable.far
    near.namespace.ip(
        f"link add {near.device} address {near.mac} type veth"
        f" peer name {far.device} address {far.mac} netns {far.namespace.path}"
    )
    for end in near, far:
        end.namespace.ip(f"link set {end.device} up")


def _introduce(ends: list[End]) -> None:
    """Give addresses, and fix neighbours so that a fault ends when lifted, not at the next ARP."""
    interfaces = {(end.subnet, end.side): end for end in ends}.values()
    for end in interfaces:
        commands = []
        if end.bridged:
            ports = [port for port in ends if port.bridged and port.node == end.node]
            commands += [f"link add {_BRIDGE} address {end.mac} up type bridge"]
            commands += [f"link set {port.device} master {_BRIDGE}" for port in ports]
        commands += [
            f"address add {end.address(4)}/24 dev {end.interface}",
            f"address add {end.address(6)}/64 dev {end.interface} nodad",
        ]
        commands += [
            f"neighbour add {other.address(version)} lladdr {other.mac} dev {end.interface}"
            for other in interfaces
            if other.subnet == end.subnet and other != end
            for version in (4, 6)
        ]
        end.namespace.ip(*commands)
