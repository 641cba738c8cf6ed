"""How a route learns its normal loss.

Losses are rare, so each route's own rate is shrunk towards the network's, as in empirical Bayes:

    usual = (lost + b · network's rate) / (probes + b)

It is capped below the least loss, so that no lasting or slowly rising loss becomes normal.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.tables import Field
from pipeline.detection import tuning
from pipeline.detection.faults import WatchedRoutes
from pipeline.jit import inlined, shared


class LossRoutes(WatchedRoutes, name="loss"):
    """The ring holds the lost samples. Delivered ones are in the ring of delays."""

    lost = Field(0)  # probes
    delivered = Field(0)
    run = Field(np.int32(0))  # samples lost in a row, up to now
    outcomes = Field(np.zeros(tuning.OUTCOMES // 8, np.uint8))  # a ring of bits, set where lost
    next_outcome = Field(np.int32(0))
    calm_lost = Field(np.float32(0))  # what the normal rests on
    calm_probes = Field(np.float32(0))
    held_lost = Field(np.float32(0))  # not learned yet, because they may be a fault's
    held_probes = Field(np.float32(0))


@shared
def usual_loss(route: Any, network_rate: float, least: float) -> Any:
    """Of one route, or of a table of them."""
    borrowed = tuning.BORROWED_PROBES
    rate = (route.calm_lost + borrowed * network_rate) / (route.calm_probes + borrowed)
    return np.minimum(rate + tuning.LEAST_USUAL_LOSS, tuning.MOST_USUAL_LOSS * least)


@shared
def network_loss(lost: float, probes: float) -> float:
    borrowed = tuning.BORROWED_PROBES
    return (lost + borrowed * tuning.FIRST_LOSS_GUESS) / (probes + borrowed)


@shared
def is_dead(run: Any, expected: Any) -> Any:
    """Whether so many losses in a row cannot be chance."""
    surprise = -2 * np.log(np.minimum(expected, tuning.LOSSIEST_ALIVE))
    return (run >= tuning.DEAD_RUN) & (run * surprise >= tuning.SURE_LOSS)


@inlined
def note_outcome(route: Any, lost: bool) -> None:
    byte, bit = route.next_outcome // 8, route.next_outcome % 8
    route.outcomes[byte] = route.outcomes[byte] & ~(1 << bit) | lost << bit
    route.next_outcome = (route.next_outcome + 1) % tuning.OUTCOMES


@inlined
def lost_among_latest(route: Any, samples: int) -> int:
    lost = 0
    for byte in range(tuning.OUTCOMES // 8):
        if route.outcomes[byte]:
            for bit in range(8):
                age = (route.next_outcome - 1 - 8 * byte - bit) % tuning.OUTCOMES
                lost += (age < samples) & (route.outcomes[byte] >> bit)
    return lost


@inlined
def learn_loss(route: Any, totals: Any, lost: bool, probes: int) -> None:
    route.held_lost += lost * probes
    route.held_probes += probes
    if route.faults[0] >= 0:
        route.held_lost = route.held_probes = 0.0
    elif route.score == 0:
        route.calm_lost += route.held_lost
        route.calm_probes += route.held_probes
        totals.calm_lost += route.held_lost
        totals.calm_probes += route.held_probes
        route.held_lost = route.held_probes = 0.0
        if route.calm_probes > tuning.LOSS_MEMORY:
            totals.calm_lost -= route.calm_lost / 2
            totals.calm_probes -= route.calm_probes / 2
            route.calm_lost /= 2
            route.calm_probes /= 2


@inlined
def loss_evidence(lost: bool, probes: int, rate: float, other_rate: float) -> float:
    """How much likelier the sample is at `rate` than at `other_rate`, as a logarithm."""
    if lost:
        return probes * math.log(rate / other_rate)
    return probes * math.log((1 - rate) / (1 - other_rate))
