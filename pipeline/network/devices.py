"""Addresses gathered into devices. A merge is refused if the traces speak against it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto

from pipeline.network.addressing import number_of
from pipeline.network.inventory import Inventory
from pipeline.network.names import is_address, unmarked
from pipeline.network.traces import Survey


class Conflict(Flag):
    """Why some addresses cannot be one device's."""

    NONE = 0
    KNOWN_APART = auto()  # they have different names, or one trace passes both
    ALTERNATIVES = auto()  # a router shares its load between them


@dataclass(eq=False)
class Device:
    addresses: list[str]
    name: str | None = None
    is_host: bool = False
    traces: set[int] = field(default_factory=set)  # that pass through it
    follows: dict[str, str] = field(default_factory=dict)  # by hop: its port or bundle after that


class Devices:
    """At first each address is a device, but for those that share a name."""

    def __init__(self, survey: Survey, inventory: Inventory, bundles: Mapping[str, str]) -> None:
        self._of = {hop: Device([hop], is_host=survey.is_host(hop)) for hop in survey.hops}
        cores = {
            tuple(hop for hop in trace.hops[1:-1] if hop not in trace.assumed): None
            for trace in survey.traces
        }
        for number, core in enumerate(cores):
            for hop in core:
                self._of[hop].traces.add(number)
        for near, ports in survey.ways_on.items():
            for hop in ports & survey.routers:
                self._of[hop].follows[near] = bundles.get(hop, hop)
        self._named: dict[str, str] = {}  # an address of each
        for hop in survey.hops:
            if port := inventory.ports.get(unmarked(hop)):
                self._call(hop, port.device)
        self._call_probers(survey)

    def __getitem__(self, hop: str) -> Device:
        return self._of[hop]

    def all(self) -> list[Device]:
        return list(dict.fromkeys(self._of.values()))

    def among(self, hops: Iterable[str]) -> list[Device]:
        return list(dict.fromkeys(map(self._of.__getitem__, hops)))

    def conflict(self, hops: Iterable[str]) -> Conflict:
        devices, found = self.among(hops), Conflict.NONE
        if len(devices) < 2:
            return found
        names = [device.name for device in devices if device.name]
        if len(names) > 1 or any(device.is_host for device in devices):
            found |= Conflict.KNOWN_APART
        *others, largest = sorted(devices, key=lambda device: len(device.traces))
        traces: set[int] = set()
        follows: dict[str, str] = {}
        for device in others:
            if not (device.traces.isdisjoint(traces) and device.traces.isdisjoint(largest.traces)):
                found |= Conflict.KNOWN_APART
            traces |= device.traces
            for hop, port in device.follows.items():
                if follows.setdefault(hop, largest.follows.get(hop, port)) != port:
                    found |= Conflict.ALTERNATIVES
        return found

    def merge(self, hops: Iterable[str]) -> None:
        *others, kept = sorted(self.among(hops), key=lambda device: len(device.traces))
        for device in others:
            kept.addresses += device.addresses
            kept.name, kept.is_host = kept.name or device.name, kept.is_host and device.is_host
            kept.traces |= device.traces
            kept.follows |= device.follows
            self._of |= dict.fromkeys(device.addresses, kept)

    def _call_probers(self, survey: Survey) -> None:
        starts = {trace.source: trace.hops[0] for trace in survey.traces}
        ends = {(trace.source, trace.hops[0]) for trace in survey.traces}
        ends |= {
            (trace.target, trace.hops[-1]) for trace in survey.traces if trace.target in starts
        }
        # The inventory may have another name for a prober, which then holds for all its addresses.
        listed = {name: self[hop].name for name, hop in sorted(ends) if self[hop].name}
        # Traces in use come before past ones, so a renamed host has its new name.
        rank = {name: number for number, name in enumerate(starts)}
        for name, hop in sorted(ends, key=lambda end: (rank[end[0]], end[1])):
            if not self[hop].name:
                self._call(hop, listed.get(name) or name)

    def _call(self, hop: str, name: str) -> None:
        self[hop].name = name
        self.merge([hop, self._named.setdefault(name, hop)])


def lowest_address(device: Device) -> str:
    addresses = [hop for hop in device.addresses if is_address(hop)]
    return (
        min(addresses, key=lambda hop: number_of(hop) or ()) if addresses else min(device.addresses)
    )
