"""What is known of the devices at one moment, and so of the two ends of any link."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from pipeline.arrays import Json
from pipeline.network.inventory import Inventory, is_loopback
from pipeline.network.names import (
    WAY_BACK,
    Ends,
    cable_ends_in,
    ends_in,
    is_address,
    is_direct_link,
    unmarked,
)
from pipeline.network.traffic import split_link

Ports = tuple[str | None, str | None]
_NO_PORTS: Ports = (None, None)


class LinkKind(StrEnum):
    DIRECTION = "direction"  # one way of a cable
    CABLE = "cable"  # both ways
    STRETCH = "stretch"  # it may hide routers


class Place(NamedTuple):
    """Where a link is. None is unknown."""

    start: str | None = None
    end: str | None = None
    start_port: str | None = None
    end_port: str | None = None
    kind: LinkKind | None = None

    def turned(self) -> "Place":
        return Place(self.end, self.start, self.end_port, self.start_port, self.kind)

    def fields(self) -> Json:
        return dict(zip(PLACE_FIELDS, self, strict=True))


PLACE_FIELDS = ("from", "to", "from_port", "to_port", "kind")
NOWHERE = Place()


@dataclass(frozen=True)
class Chart:
    """It never changes, so another thread may read it."""

    inventory: Inventory = field(default_factory=Inventory)
    endpoints: Mapping[str, Ends] = field(default_factory=dict)  # by link, from the topology
    ports: Mapping[str, Ports] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)  # by hop: its device's
    hosts: frozenset[str] = frozenset()  # devices that forward nothing
    discovered: Mapping[str, Place] = field(default_factory=dict)  # by link
    # A log's links go by their two hops. These start at a prober, or else hide routers.
    segments: Mapping[Ends, LinkKind | None] = field(default_factory=dict)

    def device(self, hop: str) -> str:
        if name := self.names.get(hop):
            return name
        if port := self.inventory.ports.get(unmarked(hop)):
            return port.device
        return hop if is_address(hop) else unmarked(hop) or hop

    def port(self, hop: str) -> str | None:
        port = self.inventory.ports.get(unmarked(hop))
        return port.name if port and not is_loopback(port) else None

    def may_place(self, links: list[str]) -> bool:
        """A quick test, which spares a million links with bare names a call each."""
        text = "\n".join(links)
        is_given = self.discovered or self.endpoints or self.inventory.ports
        return bool(is_given) or ">" in text or "--" in text

    def place(self, link: str) -> Place:
        if place := self.discovered.get(link):
            return place
        plain, mark = split_link(link)
        if mark:
            return self.place(plain)
        if link.startswith(WAY_BACK):
            return self.place(link.removeprefix(WAY_BACK)).turned()
        directed = ends_in(link)
        if ends := self.endpoints.get(link) or (None if directed else cable_ends_in(link)):
            start, end = map(self.device, ends)
            kind = LinkKind.DIRECTION if directed else LinkKind.CABLE
            return Place(start, end, *self.ports.get(link) or self.ports_between(start, end), kind)
        if directed:
            start, end = map(self.device, directed)
            is_untraced = is_direct_link(link) and (start, end) not in self.inventory.cables
            if self.segments.get(directed, is_untraced):
                return Place(start, end, kind=LinkKind.STRETCH)
            return Place(start, end, *self.ports_between(start, end))
        if link in self.inventory.ports:
            return Place(end=self.device(link), end_port=self.port(link))
        return NOWHERE

    def ports_between(self, start: str, end: str) -> Ports:
        """Those of the cable between two devices, if there is just one."""
        for ends, order in (((start, end), 1), ((end, start), -1)):
            for link in (f"{ends[0]}--{ends[1]}", f"{ends[0]}>{ends[1]}") if self.ports else ():
                if link in self.ports:
                    near, far = self.ports[link][::order]
                    return near, far
        cables = self.inventory.cables.get((start, end), ())
        return next(iter(cables)) if len(cables) == 1 else _NO_PORTS

    def devices(self, wanted: Iterable[str | None]) -> list[Json]:
        """Those of these that the traces or the inventory show."""
        addresses: defaultdict[str, dict[str, None]] = defaultdict(dict)
        for hop, name in self.names.items():
            addresses[name] |= {hop: None} if is_address(hop) else {}
        for address, port in self.inventory.ports.items():
            addresses[port.device][address] = None
        return [
            {
                "name": name,
                "addresses": sorted(addresses[name]),
                "labels": dict(self.inventory.labels.get(name, {})),
                "host": name in self.hosts,
            }
            for name in dict.fromkeys(filter(None, wanted))
            if name in addresses
        ]

    def unlisted(self, links: Iterable[str]) -> list[str]:
        """The addresses in the traces and in these links that the inventory lacks."""
        hops = {*self.names, *(end for link in links for end in ends_in(link) or ())}
        return sorted(
            {unmarked(hop) for hop in hops if is_address(hop)} - set(self.inventory.ports)
        )
