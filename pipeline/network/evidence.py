"""Whether the traces show that routers answer from the port that received the probe.

A router may answer from the port on its way back instead. Next to a prober's gateway that is the
same port. Further on it need not be, and a few traces can fit a wrong map by chance.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

from pipeline.network.devices import Devices
from pipeline.network.traces import Survey
from pipeline.network.union import Union

_CONFIRMATIONS = 8  # each of which a wrong map gets at most every other time
_PER_DOUBT = 3


def is_borne_out(
    survey: Survey,
    certain: Devices,
    mates: Mapping[str, str],
    ambiguous: Collection[str],
    guesses: int,
) -> bool:
    """A trace confirms the map if each of its steps leaves the device that others lead to expect.

    Each port that fits no cable, and each guess that was needed, calls for more such traces.
    """
    same: Union[object] = Union()
    tested = confirmed = 0
    doubts = guesses + len(mates.keys() & ambiguous)
    for trace in survey.traces:
        claims = [
            (certain[near], certain[mates[far]] if far in mates else far)
            for near, far, _ in trace.steps()
            if survey.is_remote(near, far) and far not in ambiguous
        ]
        tested += bool(claims)
        confirmed += bool(claims) and all(same.find(a) == same.find(b) for a, b in claims)
        for claim in claims:
            same.join(*claim)
        if confirmed >= _CONFIRMATIONS + _PER_DOUBT * doubts:
            return True
    if not tested:
        return True
    # In a small network with one way between any two hosts, each way back confirms a way out.
    return not doubts and 2 * confirmed >= tested and not _shares_load(survey)


def _shares_load(survey: Survey) -> bool:
    ways = defaultdict(set)
    for trace in survey.traces:
        ways[trace.hops[0], trace.hops[-1]].add(trace.hops)
    return any(len(hops) > 1 for hops in ways.values())
