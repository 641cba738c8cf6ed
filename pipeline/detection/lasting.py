"""The evidence that some routes' hits have lasted, which a blink or a stall does not give.

It is the log-likelihood ratio against the usual rate, at the likeliest rate and onset. It counts
in probes and in time alike: hits within one turn of the prober may have one passing cause, so no
turn gives more than a part of what is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Records
from pipeline.detection.outcomes import counts_since
from pipeline.detection.parameters import RECENT, Parameters
from pipeline.detection.scores import LEAST_SLOW_RATE
from pipeline.detection.watch import Signal, Watch
from pipeline.jit import kernel

# How many turns back each bin ends. The older ones are wider.
_EDGES = np.append(np.arange(RECENT, dtype=float), RECENT * 1.3 ** np.arange(48))

_Routes = tuple[Records, Records, Ints, Floats, Floats]
_Times = tuple[float, float, float, float, Floats]


class Lasting(NamedTuple):
    evidence: float
    onset: float
    goes_on: bool  # hits still came once it had lasted for the least duration


def lasting(watch: Watch, signal: Signal, rows: Ints, since: Floats, usual: Floats) -> Lasting:
    tuned, duration = watch.tuned, float(watch.totals.duration[0])
    turn = max(float(watch.normals.gap[rows].mean()), duration / tuned.min_duration, 1e-6)
    lowest = signal.least / 2 if signal is watch.loss else LEAST_SLOW_RATE
    routes = signal.tallies.data, signal.histories.data, rows, since, usual
    times = watch.time, float(np.median(since)), turn, duration, _EDGES
    bins = np.zeros((len(_EDGES), 4))
    return Lasting(*_weigh(routes, times, lowest, bins, tuned))


@kernel
def _weigh(
    routes: _Routes, times: _Times, rate: float, sums: Floats, tuned: Parameters
) -> tuple[float, float, bool]:
    """`sums` is for each edge, since then: probes, hits, events and usual hits."""
    (tallies, histories, rows, since, usual), (time, earliest, turn, duration, edges) = (
        routes,
        times,
    )
    for i, row in enumerate(rows):
        for edge in range(1, len(edges)):
            start = max(time - turn * edges[edge] * 0.999, since[i])
            if edge == 1 or time - turn * edges[edge - 1] * 0.999 > since[i]:
                probes, hits, events = counts_since(tallies[row], histories[row], start)
            sums[edge, 0] += probes
            sums[edge, 1] += hits
            sums[edge, 2] += events
            sums[edge, 3] += probes * usual[i]
    best, likeliest, bins = 0.0, rate, 0
    while rate < 0.99:
        total = 0.0
        for edge in range(1, len(edges)):
            total += _in_bin(sums, edge, rate, tuned)
            if total > best:
                best, likeliest, bins = total, rate, edge
        rate = 2 * rate / (1 + rate)  # twice the odds
    onset, total, late = max(time - turn * edges[bins], earliest), 0.0, 0.0
    for edge in range(1, bins + 1):
        most = tuned.most_per_turn * (edges[edge] - edges[edge - 1])
        evidence = min(_in_bin(sums, edge, likeliest, tuned), most)
        total += evidence
        late += evidence * (edge == 1 or time - turn * edges[edge] >= onset + duration)
    return total, onset, late > 0 and time - onset >= duration


@kernel
def _in_bin(sums: Floats, edge: int, rate: float, tuned: Parameters) -> float:
    probes, hits = sums[edge, 0] - sums[edge - 1, 0], sums[edge, 1] - sums[edge - 1, 1]
    evidence = (probes - hits) * math.log1p(-rate)
    if hits <= 0:
        return float(evidence)
    usual = max((sums[edge, 3] - sums[edge - 1, 3]) / probes, 1e-9)
    events = sums[edge, 2] - sums[edge - 1, 2]
    return float(
        evidence + events * min(math.log1p(rate * (1 - usual) / usual), tuned.most_per_hit)
    )
