"""Which addresses are one device's, and which stand for one cable, from the traces alone.

This is alias resolution by graph analysis. If an address is the port at the end of one cable, then
every hop before it is the device at the other end, and so is its mate. Where the traces show that
those cannot be one device, the address is not one cable's.

Too few merges are safe, and too many are not.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

from pipeline.network.addressing import block_of, in_subnet_of, mates_among
from pipeline.network.bundles import bundles_in, guessed_bundles
from pipeline.network.devices import Conflict, Devices
from pipeline.network.evidence import is_borne_out
from pipeline.network.inventory import Inventory
from pipeline.network.names import is_address, unmarked
from pipeline.network.subnets import Subnet, gateways_of, subnets_in
from pipeline.network.traces import Survey
from pipeline.records.addresses import canonical

_MANY_TRACES = 6  # which would hardly all fit one cable by chance
_PORTS_PER_GUESS = 8  # with more guesses of parallel cables, any traces would fit


class Inference(NamedTuple):
    devices: Devices
    subnets: list[Subnet]
    mates: dict[str, str]
    ambiguous: dict[str, Conflict]  # addresses that answer for more than their own cable
    wants_evidence: bool = False  # so a trace is news even if its steps are not


def infer(survey: Survey, inventory: Inventory) -> Inference:
    subnets, mates = subnets_in(survey), _mates_in(survey)
    distrusted = dict.fromkeys(_facing_another_device(survey, inventory), Conflict.KNOWN_APART)

    def merged(bundles: dict[str, str], is_trusting: bool) -> Inference:
        found = Inference(Devices(survey, inventory, bundles), subnets, mates, dict(distrusted))
        _merge_probers(survey, found)
        _merge_gateways(survey, found)
        _merge_along_cables(survey, found, is_trusting)
        return found

    def caught_in(found: Inference) -> list[str]:
        return [
            hop
            for hop, why in found.ambiguous.items()
            if Conflict.ALTERNATIVES in why and hop in survey.routers and hop not in distrusted
        ]

    bundles = bundles_in(survey, {a: b for a, b in mates.items() if b not in distrusted})
    guessed = guessed_bundles(survey, mates, bundles)
    guesses = len(guessed) - len(bundles) + len(set(bundles.values()))
    if 0 < guesses * _PORTS_PER_GUESS <= len(survey.routers):
        found, certain = merged(guessed, True), merged(guessed, False)
        is_explained = found.ambiguous.keys() & survey.routers <= distrusted.keys()
        if is_explained and is_borne_out(survey, certain.devices, mates, distrusted, guesses):
            return found
    while caught := caught_in(found := merged(bundles, True)):
        # What such addresses merged may be wrong, so all is done again without them.
        others = _answering_from_any_port(survey, found, caught)
        distrusted = dict.fromkeys(others, Conflict.ALTERNATIVES) | found.ambiguous
        bundles = bundles_in(survey, {a: b for a, b in mates.items() if b not in distrusted})
    # An address keeps its standing as a cable's name, even where it is too little to merge on.
    distrusted = found.ambiguous
    certain = merged(bundles, False)
    if is_borne_out(survey, certain.devices, mates, distrusted, guesses=0):
        return found._replace(wants_evidence=bool(guesses))
    return certain._replace(wants_evidence=True)


def _mates_in(survey: Survey) -> dict[str, str]:
    """Of routers' ports that face each other. Traffic from one source crosses a cable one way."""
    gateways = {hop for host in survey.prefixes for hop in survey.after[host]}
    ports = (hop for hop in survey.hops if hop in survey.routers and hop not in gateways)
    mates = mates_among(ports, survey.loopbacks)
    sources: defaultdict[str, set[str]] = defaultdict(set)
    for trace in survey.traces:
        for hop in trace.hops:
            if hop in mates:
                sources[hop].add(trace.source)
    return {
        port: mate
        for port, mate in mates.items()
        if sources[port] - sources[mate] and sources[mate] - sources[port]
    }


def _facing_another_device(survey: Survey, inventory: Inventory) -> list[str]:
    """Ports that, by the inventory, are not cabled to the device that a trace has before them."""
    found = []
    for hop in survey.hops if inventory.ports else ():
        if mate := inventory.mates.get(unmarked(hop)):
            before = filter(None, (inventory.ports.get(unmarked(h)) for h in survey.before[hop]))
            if any(port.device != inventory.ports[mate].device for port in before):
                found.append(hop)
    return [hop for hop in found if hop in survey.routers]


def _merge_probers(survey: Survey, found: Inference) -> None:
    """A log's prober is the host at the far end of its gateway's cable, if others trace that host.

    The numbers say so only in a range that is cut into one small subnet for each cable.
    """
    named = [source for source in survey.prefixes if not is_address(source)]
    if not (named and found.mates):
        return
    mates, cut_up = mates_among(survey.hops, survey.loopbacks), set(map(block_of, found.mates))
    traced = {(trace.hops[0], trace.hops[-1]) for trace in survey.traces}
    for source in named:
        for gateway in gateways_of(survey, source):
            host = mates.get(gateway)
            is_alone = survey.before[gateway] == {source} and block_of(gateway) in cut_up
            is_spare = host and survey.is_host(host) and not found.devices[host].name
            if host and is_alone and is_spare and (source, host) not in traced:
                found.devices.merge([source, host])


def _merge_gateways(survey: Survey, found: Inference) -> None:
    """The router that delivers to a subnet is the one by which its hosts leave."""
    devices = found.devices
    for subnet in found.subnets:
        # A prober that gives no address of its own is known by its name.
        named = (hop for hop in devices[subnet.hosts[0]].addresses if not is_address(hop))
        gateways = subnet.gateways.union(*(gateways_of(survey, name) for name in named))
        if len(gateways) != 1:
            continue
        (gateway,) = gateways
        if any(in_subnet_of(host, gateway, survey.prefixes.get(host)) for host in subnet.hosts):
            last_hops = {hop for host in subnet.hosts for hop in survey.before[host]}
            ports = sorted(last_hops & survey.routers | gateways)
            if not devices.conflict(ports):
                devices.merge(ports)


def _merge_along_cables(survey: Survey, found: Inference, is_trusting: bool) -> None:
    """Unless it is trusting, it leaves out the steps whose replies may take another cable."""
    devices, mates = found.devices, found.mates
    in_shared = {host for subnet in found.subnets if subnet.is_shared for host in subnet.hosts}
    gateways = {hop for host in in_shared for hop in survey.after[host]}
    is_numbered = bool(mates) and not survey.loopbacks
    # The best evidence goes first, so that it is what the rest is tested against.
    for hop in sorted(survey.hops, key=lambda h: (h not in mates, len(survey.before[h]), h)):
        if hop in found.ambiguous or hop in in_shared:
            continue
        before = survey.before[hop] - in_shared if hop in gateways else survey.before[hop]
        if not is_trusting:
            before = {near for near in before if not survey.is_remote(near, hop)}
        near = sorted(before | {mates[hop]} if hop in mates else before)
        if len(devices.among(near)) < 2:
            continue
        conflict = devices.conflict(near)
        has_two_uplinks = survey.is_host(hop) and len(gateways_of(survey, hop)) > 1
        if hop in survey.loopbacks or has_two_uplinks:
            conflict |= Conflict.KNOWN_APART
        if conflict and is_address(hop):
            found.ambiguous[hop] = conflict
        elif not conflict and (hop in mates or _ends_one_cable(survey, hop, is_numbered)):
            devices.merge(near)


def _ends_one_cable(survey: Survey, hop: str, is_numbered: bool) -> bool:
    """Whether that is likely with no mate to show it. A public address may be anycast."""
    if not is_address(hop):
        return True  # the prober's own name for a link
    is_private = canonical(unmarked(hop))[1]
    if survey.is_host(hop):
        return is_private and (is_numbered or not survey.loopbacks)
    # A port whose mate never shows may face a silent router, which an older prober leaves out.
    is_whole = all((near, hop) in survey.vouched for near in survey.before[hop])
    return is_private and is_numbered and is_whole


def _answering_from_any_port(survey: Survey, found: Inference, caught: list[str]) -> set[str]:
    """A router that answers from the port on its way back does so wherever the load is shared.

    Others in its network may well do the same, so their ports need many traces to be believed.
    """
    ports = {port for device in found.devices.among(caught) for port in device.addresses}
    if not found.mates.keys().isdisjoint(caught):
        seen = Counter(hop for trace in survey.traces for hop in trace.hops)
        ports |= {hop for hop in survey.routers if seen[hop] < _MANY_TRACES}
    after_a_choice = _after_a_choice(survey)
    ports = {port for port in ports & after_a_choice if is_address(port)}
    # Behind such a port, the traces no longer show which hops are alternatives.
    doubted = list(ports.union(caught) - survey.loopbacks)
    for port in doubted:
        doubted += (onward := (survey.after[port] & after_a_choice) - ports)
        ports |= onward
    return ports


def _after_a_choice(survey: Survey) -> set[str]:
    """The routers that a trace reaches through one of several ways on."""
    forks = {hop for hop, ways in survey.ways_on.items() if len(ways & survey.routers) > 1}
    found: set[str] = set()
    for trace in survey.traces:
        fork = next((at for at, hop in enumerate(trace.hops) if hop in forks), len(trace.hops))
        found.update(trace.hops[fork + 2 : -1])
    return found
