"""Tells parallel cables into one router from cables into several."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise

from pipeline.network.traces import Survey
from pipeline.network.union import Union


def bundles_in(survey: Survey, mates: Mapping[str, str]) -> dict[str, str]:
    """For each port of a bundle, the one that stands for the bundle.

    Ports are parallel if they follow one hop, and their mates follow one hop on the way back.
    """
    parallel: Union[str] = Union()
    for ports in list(survey.after.values()):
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


def _beside_another_way(survey: Survey, bundle: Mapping[str, str]) -> set[str]:
    ways: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for trace in survey.traces:
        for near, far in pairwise(trace.hops):
            ways[near, trace.hops[-1]].add(bundle.get(far, far))
    return {way for choices in ways.values() if len(choices) > 1 for way in choices}
