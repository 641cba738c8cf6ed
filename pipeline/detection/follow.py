"""Follows an open fault sample by sample: has it changed, ended, or become a steady level?

Its end is found by a second CUSUM, of how much likelier its routes' hits are without it.
"""

import math
from typing import Any

from pipeline.detection.faults import DEAD, Event
from pipeline.detection.parameters import RECENT, Context, Parameters
from pipeline.detection.scores import LEAST_SLOW_RATE
from pipeline.jit import inlined, kernel, shared

_CAUTION = 1.0  # probes counted as clean: a fault is found when its luck is worst


@shared
def further_rise(size: float, least: float, tuned: Parameters) -> float:
    """The size that is worth another firing record."""
    return max(tuned.further * size, size + least)


@shared
def hazard_of(share: float) -> float:
    return min(-math.log(max(1 - share, 1e-300)), DEAD)


@shared
def share_of(hazard: float) -> float:
    return 1.0 if hazard > DEAD / 2 else -math.expm1(-hazard)


@kernel
def follow_loss(
    fault: Any, lost: bool, probes: int, weight: float, usual: float, at: Context
) -> None:
    """`usual` is the route's loss without this fault."""
    least, tuned = at.limits.least_loss, at.tuned
    if usual < 0.5 or not lost:  # behind a worse fault, a loss says little
        _count(fault, lost, probes, weight, usual * (usual < 0.5))
        if lost:
            fault.size = excess_hazard(fault, 0.0)
            share = share_of(fault.size)
            error = math.sqrt(fault.hits * (1 - fault.hits / fault.probes)) / fault.probes
            _note_size(fault, share, 2 * error, least, tuned)
    fault.hazard = max(fault.hazard, least)
    _weigh_calm(fault, lost, probes * (1.0 if lost else weight), usual, lost - usual, at)
    if (
        fault.event == Event.CALM.value and fault.calm_level >= least and usual < 0.5
    ):  # it has only eased
        fault.probes = fault.exposure = fault.calm_samples * probes
        fault.hits, fault.usual_hits = (
            fault.probes * (fault.calm_level + usual),
            fault.probes * usual,
        )
        fault.size = fault.hazard = excess_hazard(fault, 0.0)
        fault.event, fault.calm = Event.CHANGED.value, 0.0


@kernel
def follow_delay(
    fault: Any, rise: float, line: float, noise: float, usual: float, at: Context
) -> None:
    """`rise` is over the normal and the other faults. `usual` is a share of slow probes."""
    (totals, limits, tuned), least = at, at.limits.least_change
    is_slow = rise > max(line, min(fault.typical / 2, tuned.nearly * least))
    _count(fault, is_slow, 1, 1.0, usual)
    if is_slow:
        reach = tuned.clip * max(noise, fault.spread)
        residual = min(max(rise - fault.typical, -reach), reach)
        fault.spread += (abs(residual) - fault.spread) / RECENT
        fault.typical += residual / min(fault.hits, fault.memory - tuned.hit_memory + RECENT / 2)
        share = fault.hits / fault.probes
        fault.size = fault.typical * share
        error = (fault.spread + fault.size * math.sqrt(1 - share)) / math.sqrt(fault.hits)
        _note_size(fault, fault.size, 2 * error, least, tuned)

    is_queueing = fault.spread > tuned.queueing * noise + tuned.size_doubt**2 * fault.size
    has_moved = abs(fault.size - fault.steady_level) > max((1 - tuned.nearly) * least, noise)
    if is_queueing or has_moved or fault.hits < tuned.calm_share * fault.probes:
        fault.steady_level, fault.steady = fault.size, 0.0
    elif totals.time > fault.last_time:  # a gap in the records says little about steadiness
        fault.steady += min(totals.time - fault.last_time, limits.accept_after / RECENT)
    fault.last_time = totals.time
    if fault.steady >= limits.accept_after:
        fault.event = max(fault.event, Event.STEADY.value)
    fault.hazard = max(fault.hazard, LEAST_SLOW_RATE)
    _weigh_calm(fault, is_slow, 1.0, usual, rise, at)


@shared
def excess_hazard(fault: Any, caution: float) -> float:
    """For each crossing, beyond the usual."""
    seen = hazard_of(fault["hits"] / (fault["probes"] + caution))
    excess = max(seen - hazard_of(fault["usual_hits"] / fault["probes"]), 0.0)
    return DEAD if seen == DEAD else excess * fault["probes"] / fault["exposure"]


@shared
def cautious_hazard(fault: Any) -> float:
    return excess_hazard(fault, _CAUTION)


@inlined
def _count(fault: Any, is_hit: bool, probes: int, weight: float, usual: float) -> None:
    """Rates are worked out only at a hit, or they would follow a recovery down."""
    fault.probes += probes
    fault.usual_hits += probes * usual
    fault.exposure += probes * weight
    if is_hit:
        fault.hits += probes
        fault.all_hits += probes
        kept = min(fault.memory / fault.hits, 1.0)
        fault.probes, fault.hits = kept * fault.probes, kept * fault.hits
        fault.usual_hits, fault.exposure = kept * fault.usual_hits, kept * fault.exposure
        fault.hazard = cautious_hazard(fault)


@inlined
def _note_size(fault: Any, size: float, doubt: float, least: float, tuned: Parameters) -> None:
    fault.peak = max(fault.peak, size - doubt)
    has_grown = size - doubt >= further_rise(fault.mark, least, tuned)
    if has_grown or further_rise(size + doubt, least, tuned) <= fault.mark:
        fault.event = max(fault.event, Event.CHANGED.value)


@kernel
def _weigh_calm(
    fault: Any, hit: bool, probes: float, usual: float, level: float, at: Context
) -> None:
    totals, _, tuned = at
    step = tuned.calm_share * fault.hazard
    if hit:
        step = max(math.log(usual / (1 - (1 - usual) * math.exp(-step))), -tuned.most_per_hit)
    if fault.calm == 0:
        fault.calm_from, fault.calm_samples = totals.time, 0
    # Each hit starts another clean run, and so gives luck another chance to look like recovery.
    needed = tuned.recovered + math.log1p(fault.all_hits)
    # Capped, so that a fault that returns during the least duration soon outweighs it.
    fault.calm = min(max(fault.calm + probes * step, 0.0), needed)
    fault.calm_samples += 1
    fault.calm_level += (level - fault.calm_level) / fault.calm_samples
    if fault.calm >= needed and totals.time - fault.calm_from >= totals.duration:
        fault.event = Event.CALM.value
