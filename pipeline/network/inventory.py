"""The operator's own list of which device and port has each address."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from pipeline.network.addressing import mates_among


class Port(NamedTuple):
    device: str
    name: str | None


@dataclass(frozen=True)
class Inventory:
    ports: Mapping[str, Port] = field(default_factory=dict)  # by address, in its usual spelling
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by device

    def renamed(self, names: Mapping[str, str]) -> "Inventory":
        ports = {a: Port(names.get(p.device, p.device), p.name) for a, p in self.ports.items()}
        return Inventory(ports, {names.get(name, name): own for name, own in self.labels.items()})

    @cached_property
    def mates(self) -> dict[str, str]:
        """The address at the far end of each one's cable, where the numbers point to one."""
        loopbacks = [address for address, port in self.ports.items() if is_loopback(port)]
        return {
            address: mate
            for address, mate in mates_among(self.ports, loopbacks).items()
            if self.ports[address].device != self.ports[mate].device
        }

    @cached_property
    def cables(self) -> dict[tuple[str, str], set[tuple[str | None, str | None]]]:
        """For two devices, the two ports of each cable between them."""
        cables = defaultdict(set)
        for address, mate in self.mates.items():
            near, far = self.ports[address], self.ports[mate]
            cables[near.device, far.device].add((near.name, far.name))
        return dict(cables)


def is_loopback(port: Port) -> bool:
    return (port.name or "").casefold().rstrip("0123456789.:/ ") in ("lo", "loopback")
