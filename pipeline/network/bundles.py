"""Tells parallel cables into one router from cables into several."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise

from pipeline.network.addressing import in_subnet_of
from pipeline.network.subnets import gateways_of
from pipeline.network.traces import Survey
from pipeline.network.union import Union


def bundles_in(survey: Survey, mates: Mapping[str, str]) -> dict[str, str]:
    """For each port of a bundle, the one that stands for the bundle.

    Ports are parallel if they follow one hop, and their mates follow one hop on the way back.
    """
    parallel: Union[str] = Union()
    for ports in list(survey.ways_on.values()):
        first_after: dict[str, str] = {}
        for port in sorted(ports & mates.keys()) if len(ports) > 1 else ():
            for hop in survey.before[mates[port]]:
                parallel.join(first_after.setdefault(hop, port), port)
    sizes = Counter(map(parallel.find, mates))
    bundle = {port: root for port in mates if sizes[root := parallel.find(port)] > 1}
    if not bundle:
        return {}
    # Load shared over several routers, with the next one answering from any of its ports, looks
    # just like two bundles in a row. They are believed only if the load also goes another way.
    beside_another = _beside_another_way(survey, bundle)
    doubtful = {
        bundle[port]
        for near in bundle
        for far in survey.after[near] & bundle.keys()
        if bundle[near] not in beside_another
        for port in (near, far)
    }
    return {port: root for port, root in bundle.items() if root not in doubtful}


def guessed_bundles(
    survey: Survey, mates: Mapping[str, str], known: Mapping[str, str]
) -> dict[str, str]:
    """With those that probes cross one way only: ports after one hop that seem to be one router's.

    Several routers can look the same, so the guess needs a way beside it, and a later test.
    """
    same: Union[str] = Union()
    for port in survey.routers:
        for near, other in pairwise([*survey.before[port], *filter(None, [mates.get(port)])]):
            same.join(near, other)
    parallel: Union[str] = Union()
    for port, root in known.items():
        parallel.join(root, port)
    for ways in list(survey.ways_on.values()):
        ports, by_router, by_host = ways & survey.routers, defaultdict(set), defaultdict(set)
        for port in ports if len(ports) > 1 else ():
            by_router[same.find(port)].add(port)
            for host in survey.after[port] - survey.routers:
                by_host[host].add(port)
        groups = [group for group in by_router.values() if group != ports]
        groups += [g for host, g in by_host.items() if len(g) > 1 and _one_uplink(survey, host, g)]
        for group in groups:
            for port, other in pairwise(group):
                parallel.join(port, other)
    return {port: root for port in survey.routers if (root := parallel.find(port)) != port}


def _one_uplink(survey: Survey, host: str, group: set[str]) -> bool:
    """A host with two uplinks has such a group of last hops after every router, not just one."""
    gateways, others = gateways_of(survey, host), survey.before[host] - group
    if len(gateways) != 1 or not in_subnet_of(host, min(gateways), survey.prefixes[host]):
        return False
    nears = (near for port in others for near in survey.before[port])
    return bool(others) and all(len(survey.after[near] & others) == 1 for near in nears)


def _beside_another_way(survey: Survey, bundle: Mapping[str, str]) -> set[str]:
    ways: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for trace in survey.traces:
        for near, far in pairwise(trace.hops):
            ways[near, trace.hops[-1]].add(bundle.get(far, far))
    return {way for choices in ways.values() if len(choices) > 1 for way in choices}
