"""Turns the steps of a trace into links, by what has been inferred of the devices."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace

from pipeline.network.addressing import distance, in_subnet_of, number_of
from pipeline.network.chart import Chart, LinkKind, Place
from pipeline.network.devices import Conflict, Device, Devices, lowest_address
from pipeline.network.inference import Inference
from pipeline.network.names import WAY_BACK, Ends, is_address, one_way, unmarked
from pipeline.network.subnets import gateways_of
from pipeline.network.traces import Step, Survey, Trace

Links = tuple[str, ...]


class _ByStep(dict[tuple[str, str, int], Links]):
    """Each step is worked out once. A plain tuple finds it too, and is much quicker to make."""

    def __init__(self, work_out: Callable[[Step], Links]) -> None:
        super().__init__()
        self._work_out = work_out

    def __missing__(self, step: tuple[str, str, int]) -> Links:
        self[step] = links = self._work_out(Step(*step))
        return links


class DiscoveredLinks:
    """A link is named by the address that receives it, or by both ends if that is not one cable's.

    A host on a shared subnet has one link for both directions, named by the host's address.
    """

    def __init__(
        self, survey: Survey, found: Inference, given: Chart, nodes: Mapping[Device, str]
    ) -> None:
        self._survey, self._found = survey, found
        names = _names(survey, found.devices, nodes)
        routers = {names[hop] for hop in survey.routers}
        self._chart = replace(given, names=names, hosts=frozenset(names.values()) - routers)
        self._device = self._chart.device
        self._access = self._access_links()
        self._two_uplinks = {host for host in self._access if len(gateways_of(survey, host)) > 1}
        # One cable has one name, though only some of the addresses for it may be in doubt.
        self._by_ends = {
            self._ends(step)
            for step in survey.steps
            if step.far in found.ambiguous and not step.silent
        }
        self._cables = self._cables_by_ends()
        self._known, self._known_back = _ByStep(self._crossed), _ByStep(self._assumed_back)

    def chart(self) -> Chart:
        places: dict[str, Place] = {}
        for step in self._survey.steps:
            for link in self.crossed(step):
                place = self._access.get(link) or self._place(link, step)
                if (other := places.get(link, place)).start != place.start:
                    place = place._replace(start=None, start_port=None)
                places[link] = other if other.kind is LinkKind.STRETCH else place
        return replace(self._chart, discovered=places, segments=self._segments())

    @property
    def two_way(self) -> Collection[str]:
        return self._access

    def along(self, trace: Trace) -> Links:
        steps = zip(trace.hops, trace.hops[1:], trace.silent, strict=False)
        return sum(map(self._known.__getitem__, steps), ())

    def back_along(self, trace: Trace) -> Links:
        steps = list(zip(trace.hops, trace.hops[1:], trace.silent, strict=False))
        return sum(map(self._known_back.__getitem__, reversed(steps)), ())

    def is_confirmed(self, step: Step) -> bool:
        """Whether the inventory, or the address at this cable's other end, shows the cable."""
        start, end = self._ends(step)
        mate = self._found.mates.get(step.far)
        if (start, end) in self._chart.inventory.cables or (mate and self._device(mate) == start):
            return True
        return any(
            self._device(gateway) == router
            and in_subnet_of(host, gateway, self._survey.prefixes.get(host))
            for host, router in ((step.near, end), (step.far, start))
            if self._survey.is_host(host)
            for gateway in gateways_of(self._survey, host)
        )

    def has_parallel_cables(self, step: Step) -> bool:
        ends = self._ends(step)
        return any(
            max(Counter(map(_family, self._cables.get(way, ()))).values(), default=0) > 1
            for way in (ends, ends[::-1])
        )

    def crossed(self, step: Step) -> Links:
        return self._known[step]

    def assumed_back(self, step: Step) -> Links:
        return self._known_back[step]

    def _assumed_back(self, step: Step) -> Links:
        """The same cables, each by its far end's address where another trace has shown that."""
        return tuple(self._opposite(link, step) for link in reversed(self.crossed(step)))

    def _crossed(self, step: Step) -> Links:
        near, far, silent = step
        leaving, arriving = self._access.get(near), self._access.get(far)
        is_routed = not (leaving and arriving and not silent)
        if is_routed and near in self._two_uplinks:
            leaving = None
        if is_routed and far in self._two_uplinks:
            return (one_way(*self._ends(step)),)
        is_unseen = bool(silent) or (near, far) in self._survey.shortcuts
        if not (leaving or arriving):
            by_ends = self._ends(step) in self._by_ends or far in self._found.ambiguous
            by_ends |= near in self._two_uplinks
            return (
                one_way(*self._ends(step)) if is_address(far) and (is_unseen or by_ends) else far,
            )
        # The last router to answer may not be the subnet's own.
        if arriving and not leaving and arriving.start not in (None, self._device(near)):
            is_unseen = True
        between = [one_way(*self._ends(step))] if is_unseen else []
        return (*([near] if leaving else []), *between, *([far] if arriving else []))

    def _opposite(self, link: str, step: Step) -> str:
        if link in self._access:
            return link
        start, end = self._ends(step)
        if link != step.far:
            return one_way(end, start) if (end, start) in self._by_ends else WAY_BACK + link
        far_ends = (port for port in self._cables.get((end, start), ()) if _alike(port, link))
        return min(far_ends, key=lambda port: (distance(port, link), port), default=WAY_BACK + link)

    def _place(self, link: str, step: Step) -> Place:
        chart, ends = self._chart, self._ends(step)
        near_port, far_port = chart.ports_between(*ends)
        if link == step.far:
            mate = chart.inventory.mates.get(unmarked(link))
            near_port = (mate and chart.port(mate)) or near_port
            if self._survey.is_host(step.near):
                near_port = near_port or chart.port(step.near)
            return Place(*ends, near_port, chart.port(link) or far_port, LinkKind.DIRECTION)
        if self._is_one_cable(step):
            return Place(*ends, near_port, far_port, LinkKind.DIRECTION)
        return Place(*ends, kind=LinkKind.STRETCH)

    def _is_one_cable(self, step: Step) -> bool:
        """For a link that is named by its ends: whether nothing suggests routers between them."""
        near, far, silent = step
        if silent or (near, far) in self._survey.shortcuts:
            return False
        if self._ends(step) in self._chart.inventory.cables:
            return True
        if any(hop in self._survey.loopbacks or hop in self._two_uplinks for hop in (near, far)):
            return True
        # Several hops lead to a port if its router answers from any port, or if it faces a hidden
        # one. A hidden router's own port never shows, and a gateway's neighbour has no other way.
        is_shown = self._survey.is_remote(near, far) and (near, far) in self._survey.vouched
        why = self._found.ambiguous.get(far, Conflict.NONE)
        return Conflict.ALTERNATIVES in why and (far in self._found.mates or is_shown)

    def _segments(self) -> dict[Ends, LinkKind | None]:
        kinds: dict[Ends, LinkKind | None] = dict.fromkeys(
            step[:2] for step in self._survey.steps if step.near in self._survey.prefixes
        )
        unseen = (step[:2] for step in self._survey.steps if step.silent)
        return kinds | dict.fromkeys([*unseen, *self._survey.shortcuts], LinkKind.STRETCH)

    def _ends(self, step: Step) -> Ends:
        return self._device(step.near), self._device(step.far)

    def _access_links(self) -> dict[str, Place]:
        """Each starts at its subnet's gateway, if there is one."""
        chart, places = self._chart, {}
        for subnet in (subnet for subnet in self._found.subnets if subnet.is_shared):
            first, prefix = subnet.hosts[0], self._survey.prefixes.get(subnet.hosts[0])
            ports = {port for port in subnet.gateways if in_subnet_of(first, port, prefix)}
            # A host with two uplinks has a second gateway, which is not the subnet's.
            ports = ports or min(
                (gateways_of(self._survey, host) for host in subnet.hosts), key=len
            )
            gateways = set(map(self._device, ports))
            start = min(gateways) if len(gateways) == 1 else None
            for host in subnet.hosts:
                end = self._device(host)
                start_port, end_port = chart.ports_between(start, end) if start else (None, None)
                start_port = start_port or (start and chart.port(min(ports)))
                places[host] = Place(
                    start, end, start_port, chart.port(host) or end_port, LinkKind.CABLE
                )
        return places

    def _cables_by_ends(self) -> dict[Ends, set[str]]:
        cables = defaultdict(set)
        for step in self._survey.steps:
            if not step.silent and self._crossed(step) == (step.far,):
                cables[self._ends(step)].add(step.far)
        return {ends: ports - self._access.keys() for ends, ports in cables.items()}


def _names(survey: Survey, devices: Devices, nodes: Mapping[Device, str]) -> dict[str, str]:
    """By hop. A target's name is used only if it means one device."""
    targets = _unique(
        (trace.target, devices[trace.hops[-1]])
        for trace in survey.traces
        if not is_address(trace.target)
    )
    taken = {device.name for device in devices.all()} | set(nodes.values())
    spare = {device: name for name, device in sorted(targets.items()) if name not in taken}
    names: dict[str, str] = {}
    for device in devices.all():
        name = nodes.get(device) or device.name or spare.get(device) or lowest_address(device)
        names |= dict.fromkeys(device.addresses, name)
    return names


def _unique(claims: Iterable[tuple[str, Device]]) -> dict[str, Device]:
    claimed = defaultdict(set)
    for name, device in claims:
        claimed[name].add(device)
    return {name: devices.pop() for name, devices in claimed.items() if len(devices) == 1}


def _family(hop: str) -> int:
    number = number_of(hop)
    return number.bits if number else 0


def _alike(hop: str, other: str) -> bool:
    return _family(hop) == _family(other) != 0
