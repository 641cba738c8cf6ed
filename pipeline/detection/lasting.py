"""The evidence that some routes' hits have lasted, which a blink or a stall does not give.

It counts in probes and in time alike. Hits that fall in one turn of the prober may have one
passing cause, so k of them count as 1 + ln(k) / 2. The evidence is the best, over rates and over
when the trouble began, of the log-likelihood ratio against the usual rate.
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
_EDGES = np.append(np.arange(RECENT), RECENT * 1.3 ** np.arange(48))


class Lasting(NamedTuple):
    evidence: float
    onset: float
    goes_on: bool  # hits still came once it had lasted for the least duration


def lasting(watch: Watch, signal: Signal, rows: Ints, since: Floats, usual: Floats) -> Lasting:
    tuned, duration = watch.tuned, float(watch.totals.duration[0])
    turn = max(float(watch.normals.gap[rows].mean()), duration / tuned.min_duration, 1e-6)
    lowest = signal.least / 2 if signal is watch.loss else LEAST_SLOW_RATE
    routes = signal.tallies.data, signal.histories.data, rows, since, usual
    bins = np.zeros((len(_EDGES), 4))
    return Lasting(*_weigh(*routes, watch.time, turn, duration, lowest, _EDGES, bins, tuned))


@kernel
def _weigh(
    tallies: Records,
    histories: Records,
    rows: Ints,
    since: Floats,
    usual: Floats,
    time: float,
    turn: float,
    duration: float,
    rate: float,
    edges: Floats,
    sums: Floats,  # for each edge, since then: probes, hits, events and usual hits
    tuned: Parameters,
) -> tuple[float, float, bool]:
    earliest = time
    for i, row in enumerate(rows):
        earliest = min(earliest, since[i])
        for edge in range(1, len(edges)):
            start = max(time - turn * edges[edge] * 0.999, since[i])
            if edge == 1 or time - turn * edges[edge - 1] * 0.999 > since[i]:
                probes, hits, events = counts_since(tallies[row], histories[row], start)
            sums[edge, 0] += probes
            sums[edge, 1] += hits
            sums[edge, 2] += events
            sums[edge, 3] += probes * usual[i]
    best, onset, goes_on = 0.0, time, False
    while rate < 0.99:
        total = 0.0
        for edge in range(1, len(edges)):
            total += _in_bin(sums, edges, edge, rate, tuned)
            if total > best:
                best, onset = total, max(time - turn * edges[edge], earliest)
                late = _in_bin(sums, edges, 1, rate, tuned)
                for later in range(2, edge):
                    if time - turn * edges[later] >= onset + duration:
                        late += _in_bin(sums, edges, later, rate, tuned)
                goes_on = late > 0 and time - onset >= duration
        rate = 2 * rate / (1 + rate)  # twice the odds
    return best, onset, goes_on


@kernel
def _in_bin(sums: Floats, edges: Floats, edge: int, rate: float, tuned: Parameters) -> float:
    probes, hits = sums[edge, 0] - sums[edge - 1, 0], sums[edge, 1] - sums[edge - 1, 1]
    if probes <= 0:
        return 0.0
    evidence = (probes - hits) * math.log1p(-rate)
    if hits <= 0:
        return evidence
    usual = max((sums[edge, 3] - sums[edge - 1, 3]) / probes, 1e-9)
    evidence += hits * min(math.log1p(rate * (1 - usual) / usual), tuned.most_per_hit)
    events, turns = sums[edge, 2] - sums[edge - 1, 2], edges[edge] - edges[edge - 1]
    if events > turns:
        events = min(events, turns * (1 + tuned.crowding * math.log(events / turns)))
    return float(evidence * events / hits)
