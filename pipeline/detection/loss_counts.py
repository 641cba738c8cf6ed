"""What the routes' latest probes say of each link's loss.

A link's routes are pooled in a G-test: with L of N probes lost where E were expected,

    gain = 2 L log(L / E) + 2 (N - L) log((N - L) / (N - E))
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.algebra.system import Rows
from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.detection import tuning
from pipeline.detection.loss_baseline import lost_among_latest
from pipeline.detection.rings import samples_since
from pipeline.detection.subnetwork import Subnetwork, span_of
from pipeline.detection.watch import Watch
from pipeline.jit import inlined, kernel, shared


class RouteLosses(NamedTuple):
    """Each route's probes since its trouble may have begun."""

    lost: Floats
    probes: Floats
    unfinished: Floats  # lost with no delivery since, so they may be the start of an outage
    rate: Floats  # the share that it is expected to lose


class LinkLosses(NamedTuple):
    """The same, summed over some of each link's routes."""

    lost: Floats
    probes: Floats
    expected: Floats  # to be lost
    gain: Floats  # 0 if the routes do not lose alike
    is_proven: Bools  # the loss is more than slight, is on enough routes, and is no outage

    def rise(self, link: int) -> float:
        return float(_rise(self, link))


def route_losses(watch: Watch, rows: Ints, since: Ints, rate: Floats) -> RouteLosses:
    lost, probes, unfinished = np.empty((3, len(rows)))
    losses = RouteLosses(lost, probes, unfinished, rate)
    _count(watch.loss.routes.data, watch.delay.routes.data, rows, since, watch.tick, losses)
    return losses


def link_losses(net: Subnetwork, routes: RouteLosses, counted: Bools, least: float) -> LinkLosses:
    lost, probes = routes.lost * counted, routes.probes * counted
    gain, is_proven = np.zeros(len(net.columns)), np.zeros(len(net.columns), np.bool_)
    all_lost, seen, expected = map(net.link_sum, (lost, probes, routes.rate * probes))
    links = LinkLosses(all_lost, seen, expected, gain, is_proven)
    routes = RouteLosses(lost, probes, routes.unfinished * counted, routes.rate)
    _weigh(net.entries_by_link, routes, links, least)
    return links


@shared
def gain_of(lost: float, probes: float, expected: float) -> float:
    return _deviance(lost, probes, expected) if lost > expected else 0.0


@kernel
def _count(
    losses: Records, delays: Records, rows: Ints, since: Ints, tick: int, into: RouteLosses
) -> None:
    for route, row in enumerate(rows):
        loss, delay = losses[row], delays[row]
        start = max(loss.valid_from, since[route])
        # The rings say about how many samples have come since then, and the bits which were lost.
        about = samples_since(loss, tick, start) + samples_since(delay, tick, start)
        samples = min(round(about), loss.rows + delay.rows, tuning.OUTCOMES)
        lost = lost_among_latest(loss, samples)
        # A sample may stand for several probes.
        per_lost, per_delivered = loss.lost / max(loss.rows, 1), loss.delivered / max(delay.rows, 1)
        into.lost[route] = lost * per_lost
        into.probes[route] = lost * per_lost + (samples - lost) * per_delivered
        into.unfinished[route] = min(loss.run, lost) * per_lost


@kernel
def _weigh(by_link: Rows, routes: RouteLosses, links: LinkLosses, least: float) -> None:
    """Fill in `gain` and `is_proven`."""
    for link in range(len(links.gain)):
        own = by_link.column[span_of(by_link, link)]
        links.gain[link] = gain_of(links.lost[link], links.probes[link], links.expected[link])
        if links.gain[link] < tuning.WORTH_ADDING:
            continue
        if _is_uneven(own, routes, _rise(links, link)):
            links.gain[link] = 0
        else:
            links.is_proven[link] = _is_proven(own, routes, links, link, least)


@inlined
def _is_uneven(own: Ints, routes: RouteLosses, rise: float) -> bool:
    """Whether one rise fits these routes badly. The deviance is about chi-square."""
    deviance, heard = 0.0, 0
    for route in own:
        probes = routes.probes[route]
        if probes > 0:
            rate = min(routes.rate[route] + rise, tuning.HIGHEST_LOSS)
            deviance += _deviance(routes.lost[route], probes, rate * probes)
            heard += 1
    freedom = max(heard - 1, 1)
    return deviance > freedom + tuning.UNEVEN * math.sqrt(2 * freedom)


@inlined
def _is_proven(own: Ints, routes: RouteLosses, links: LinkLosses, link: int, least: float) -> bool:
    unfinished, lossy = 0.0, 0
    for route in own:
        unfinished += routes.unfinished[route]
        lossy += routes.lost[route] > routes.unfinished[route]
    lost, probes, expected = links.lost[link], links.probes[link], links.expected[link]
    kept, slight = 1 - unfinished / max(probes, 1), expected + tuning.SLIGHT_LOSS * least * probes
    return (
        gain_of(lost - unfinished, probes * kept, expected * kept) >= tuning.SURE_LOSS
        and gain_of(lost, probes, slight) >= tuning.OVER_SLIGHT_LOSS
        and lossy >= min(tuning.LOSSY_ROUTES, len(own) // 2 + 1)
    )


@shared
def _rise(links: LinkLosses, link: int) -> Any:
    return (links.lost[link] - links.expected[link]) / max(links.probes[link], 1)


@shared
def _deviance(lost: float, probes: float, expected: float) -> float:
    return 2 * (_surprise(lost, expected) + _surprise(probes - lost, probes - expected))


@shared
def _surprise(count: float, expected: float) -> float:
    return count * math.log(count / max(expected, 1e-100)) if count > 0 else 0.0
