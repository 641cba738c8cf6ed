"""What a test network really is: its cables, and whose each address is."""

import csv
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from tools.lab.network import Network

Joined = frozenset[str]  # the two devices at a cable's ends


class Port(NamedTuple):
    device: str
    name: str


@dataclass(frozen=True)
class Truth:
    cables: list[tuple[str, str]]
    ports: dict[str, Port]  # by address

    @classmethod
    def of(cls, network: Network, version: int) -> Self:
        """A port is named after the node that it faces."""
        ports, facing = {}, Counter[tuple[str, str]]()
        for cable in network.cables:
            near, far = cable.near, cable.far
            facing[near.node, far.node] += 1
            count = facing[near.node, far.node]
            name = f"to-{far.node}" + (f"-{count}" if count > 1 else "")
            ports[near.address(version)] = Port(near.node, near.interface if near.bridged else name)
            if loopback := network.loopback(near.node, version):
                ports[loopback] = Port(near.node, "lo")
        return cls([(cable.near.node, cable.far.node) for cable in network.cables[::2]], ports)

    @property
    def graph(self) -> set[Joined]:
        return set(map(frozenset, self.cables))

    def write(self, folder: Path) -> None:
        (folder / "graph.txt").write_text("".join(f"{a} {b} 1\n" for a, b in self.cables))
        with (folder / "inventory.csv").open("w", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(["address", "device", "port"])
            table.writerows([address, *port] for address, port in self.ports.items())
