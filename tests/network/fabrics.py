"""Simulated fabrics that share load by a hash, and the routes that probers would announce."""

import hashlib
from dataclasses import dataclass
from functools import cache
from ipaddress import ip_address
from itertools import count, permutations, product

import networkx as nx

from pipeline.network.inventory import Inventory, Port


def hash_of(*parts):
    return int.from_bytes(hashlib.md5(repr(parts).encode()).digest()[:4])


@dataclass(eq=False)
class Fabric:
    """`answers` is the address that a router gives a trace.

    That is "inbound", "loopback", or the port that its reply leaves by: one for each source
    ("way back"), or one for each flow ("any port").
    """

    spines: int = 4
    leaves: int = 4
    hosts_per_leaf: int = 2
    flows: int = 4
    answers: str = "inbound"
    version: int = 4
    doubled: bool = False  # the cable from l1 to s1
    two_uplinks: bool = False  # h1a's, to l1 and l2
    released: bool = False  # probers that tell neither silent hops nor their prefix
    seed: int = 0
    cores: int = 0  # for each spine's number. With any, each two leaves have spines of their own

    def __post_init__(self):
        self.graph, self.owner, self._subnets = nx.MultiGraph(), {}, count(1)
        self._way, self._hops_to = cache(self._way), cache(self._hops_to)
        self.drained, self.address, self.hosts = set(), {}, []
        for leaf, spine in product(range(self.leaves), range(self.spines)):
            name = f"s{spine + 1}" + (f"p{leaf // 2}" if self.cores else "")
            self._cable(f"l{leaf + 1}", name)
            for core in range(self.cores if leaf % 2 == 0 else 0):
                self._cable(name, f"c{spine}{core}")
        if self.doubled:
            self._cable("l1", "s1")
        for number in range(self.leaves):
            self._rack(
                f"l{number + 1}", [f"h{number + 1}{x}" for x in "abcd"][: self.hosts_per_leaf]
            )
        for number, router in enumerate(sorted(set(self.graph) - set(self.hosts)), 1):
            self.address[router] = self._give(255, number, router, "lo")
        if self.two_uplinks:
            self._cable("l2", "h1a")

    def announcements(self, ts=0.0):
        return [
            {"source": source, "target": target, "flow": flow, "ts": ts}
            | {"addresses": [self.address[source], self.address[target]], "way_out": hops}
            | ({} if self.released else {"silent": [0] * len(hops), "prefix": self._prefix})
            for source, target, flow in self.pairs()
            for hops in [self._trace(source, target, flow)]
        ]

    def pings(self, ts, extra=None):
        """A cable takes 1 ms each way. `extra` gives more, or None for loss, by its two ends."""
        for source, target, flow in self.pairs():
            trip = self.way(source, target, flow) + self.way(target, source, flow)
            added = [(extra or {}).get((near, far), 0) for near, far, _ in trip]
            noise = hash_of(source, target, flow, ts) % 100 / 2000
            delay = None if None in added else len(trip) + sum(added) + noise
            yield {"source": source, "target": target, "flow": flow, "ts": ts, "delay_ms": delay}

    def pairs(self):
        return [(*ends, flow) for ends in permutations(self.hosts, 2) for flow in range(self.flows)]

    def inventory(self):
        return Inventory(dict(self.owner))

    def cables_crossed(self):
        return {frozenset(step[:2]) for pair in self.pairs() for step in self.way(*pair)}

    def way(self, start, target, key):
        return self._way(start, target, key, frozenset(self.drained))

    def _way(self, start, target, key, drained):
        left, steps, node = self._hops_to(target, drained), [], start
        while node != target:
            ways = [
                way
                for way in self.graph.edges(node, keys=True)
                if left.get(way[1], 99) < left[node]
            ]
            ways = [way for way in ways if way[1] == target or way[1] not in self.hosts]
            steps.append(ways[hash_of(self.seed, node, start, target, key) % len(ways)])
            node = steps[-1][1]
        return steps

    def _hops_to(self, target, drained):
        forwards = set(self.graph) - set(self.hosts) - drained
        left = nx.single_source_shortest_path_length(
            self.graph.subgraph({target, *forwards}), target
        )
        return left | {
            host: 1 + min(left[leaf] for leaf in self.graph[host])
            for host in self.hosts
            if host != target
        }

    @property
    def _prefix(self):
        return 24 if self.version == 4 else 64

    def _trace(self, source, target, flow):
        hops = []
        if source[:-1] == target[:-1]:
            return [self.address[target]]  # within the subnet
        reply = (target, flow) if self.answers == "any port" else None
        for step in self.way(source, target, flow)[:-1]:
            router = step[1]
            cable = step if self.answers == "inbound" else self.way(router, source, reply)[0]
            port = self.graph.edges[cable][router]
            hops.append(self.address[router] if self.answers == "loopback" else port)
        return [*hops, self.address[target]]

    def _cable(self, *ends):
        subnet = next(self._subnets)
        ports = {
            end: self._give(subnet, place + 1, end, f"to-{ends[1 - place]}-{subnet}")
            for place, end in enumerate(ends)
        }
        self.graph.add_edge(*ends, **ports)

    def _rack(self, leaf, hosts):
        subnet = next(self._subnets)
        gateway = self._give(subnet, 1, leaf, "lan")
        for number, host in enumerate(hosts, 2):
            self.address[host] = self._give(subnet, number, host, "eth0")
            self.graph.add_edge(leaf, host, **{leaf: gateway, host: self.address[host]})
        self.hosts += hosts

    def _give(self, subnet, number, device, port):
        address = f"10.0.{subnet}.{number}" if self.version == 4 else f"fd00:{subnet}::{number}"
        self.owner[address := str(ip_address(address))] = Port(device, port)
        return address

    def log(self, first, last, extra=None):
        """Announcements, and then a round of pings each second."""
        pings = (ping for second in range(first, last) for ping in self.pings(1e9 + second, extra))
        return [*self.announcements(1e9 + first), *pings]

    def graph_file(self, folder):
        (path := folder / "graph.txt").write_text(
            "".join(f"{a} {b}\n" for a, b in self.graph.edges())
        )
        return path
