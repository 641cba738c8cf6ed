"""Says when and where to search. Each link and route keeps Page's CUSUM for a few rates of hits:

    score ← max(0, score + log(likelihood at that rate / likelihood at the usual one))

A clean probe only adds to a count, and the scores catch up at the next hit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.algebra.tables import Field, Table
from pipeline.detection.parameters import Parameters
from pipeline.jit import inlined, shared

RATES = 3
LEAST_SLOW_RATE = 0.1  # the lowest share of slow probes that is looked for
_HIGHEST_RATE, _LEAST_USUAL_LOSS = 0.9, 1e-4


class Scores(Table):
    score = Field(np.zeros(RATES, np.float32))
    counted = Field(np.uint32(0))  # a link's count of clean probes, at its last hit
    onset = Field(np.zeros(RATES))  # when each score left zero
    hot = Field(0.0)  # its best score, if a hit has put that over the bar since the last review
    hot_since = Field(0.0)


class Rates(NamedTuple):
    usual: float
    lowest: float  # that is looked for
    counted: float  # the lowest that this hit is evidence for


@inlined
def work_out_steps(rates: Rates, events: int, steps: Any) -> None:
    """For each rate, what the hit adds to a score, and then for each what a clean probe does."""
    growth = math.sqrt(max(_HIGHEST_RATE / rates.lowest, 1.0))
    for place in range(RATES):
        rate = rates.lowest * growth**place
        odds = rate * (1 - rates.usual) / rates.usual
        steps[place] = events * math.log1p(odds) if rate >= rates.counted else 0.0
        steps[RATES + place] = math.log1p(-rate)


@inlined
def add_hit(suspect: Any, clean: float, steps: Any, time: float, until: float, bar: float) -> bool:
    """Whether the best score is over the bar, and has been rising since `until` or before."""
    best = 0
    for place in range(RATES):
        before = suspect.score[place] + clean * steps[RATES + place]
        if before <= 0:
            suspect.onset[place] = time
        suspect.score[place] = max(before, 0.0) + steps[place]
        best = place if suspect.score[place] > suspect.score[best] else best
    if steps[best] <= 0 or suspect.score[best] < bar:
        return False
    suspect.hot, suspect.hot_since = suspect.score[best], suspect.onset[best]
    return bool(suspect.hot_since <= until)


@shared
def usual_loss(tally: Any, pooled: float, least: float, tuned: Parameters) -> Any:
    """Of one route, or of a table of them.

    Its own habit is taken on the low side, so that a fault's first losses do not raise it.
    """
    habit = (tally.calm_hits - tuned.clip * np.sqrt(tally.calm_hits)) / (tally.calm_probes + 1)
    return np.maximum(np.minimum(habit, tuned.slight * least), pooled)


@shared
def pooled_loss(lost: float, probes: float, tuned: Parameters) -> float:
    """The network's, on the high side. It lets a new route be judged from its first probe."""
    rate = (lost + 1 + math.sqrt(lost)) / (probes + tuned.prior_probes)
    return min(max(rate, _LEAST_USUAL_LOSS), tuned.most_normal_loss)
