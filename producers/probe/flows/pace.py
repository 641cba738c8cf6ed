"""How often flows probe and trace."""

import random
from typing import NamedTuple

_JITTER = 0.25  # of a period, either way, so that probes keep step with nothing


class Pace(NamedTuple):
    """In seconds."""

    probe_every: float
    trace_every: float
    between_traces: float  # at least, when only weak hints ask for them
    patience: float  # with rate limits, in one trace

    @property
    def tick(self) -> float:
        """Probes leave at multiples of this, which is in step with no round period."""
        return min(self.probe_every, 1.0) / 13.7

    @classmethod
    def of(cls, interval: float, all_flows: int) -> "Pace":
        """All flows share the first router, which may answer only one trace a second."""
        trace_every = max(5.0, 2.0 * all_flows)
        return cls(interval, trace_every, max(2.0, trace_every / 4), max(20.0, 4.0 * all_flows))


def jittered(seconds: float) -> float:
    return seconds * random.uniform(1 - _JITTER, 1 + _JITTER)
