"""Follows an open fault sample by sample: has it grown, ended, or become a steady level?

Its end is found by a second CUSUM, of how much likelier the samples are at the normal than under
the fault.
"""

import math
from typing import Any

from pipeline.algebra.tables import Field
from pipeline.detection import tuning
from pipeline.detection.faults import Event, Faults
from pipeline.detection.loss_baseline import loss_evidence
from pipeline.jit import inlined, kernel, shared


class DelayFaults(Faults, name="delay_fault"):
    unrest = Field(0.0)  # the noise from sample to sample, in multiples of the normal noise
    lull = Field(0.0)  # the usual count of normal samples before a slow one
    normal_run = Field(0)
    mark = Field(0.0)  # the level that it has kept for `steady` seconds
    steady = Field(0.0)
    last_time = Field(math.nan)


class LossFaults(Faults, name="loss_fault"):
    lost = Field(0.0)  # recent probes, up to the last lost one
    probes = Field(0.0)
    delivered_since = Field(0.0)
    all_lost = Field(0.0)


@shared
def further_rise(announced: float, least: float) -> float:
    """The size that is worth another firing record."""
    return max(tuning.FURTHER * announced, announced + least)


@kernel
def follow_delay(
    fault: Any, rise: float, step: float, noise: float, now: float, limits: Any
) -> None:
    """`rise` is the sample over the normal, and `step` its distance from the one before."""
    least = limits.least_change
    line = min(
        tuning.CLEAR * fault.announced, max(tuning.CLIP * noise, tuning.NEARLY_LEAST * least)
    )
    evidence = 2 * line * (line - rise) / noise**2
    if rise < line:
        fault.normal_run += 1
    else:
        fault.lull += (fault.normal_run - fault.lull) / tuning.RECENT
        fault.normal_run = 0
    # Where the fault spares many samples anyway, each spared one says little.
    most = min(math.log(1 + 1 / fault.lull), tuning.MOST_PER_DELAY)
    evidence = min(max(evidence, -2 * tuning.MOST_PER_DELAY), most)
    if _has_calmed(fault, evidence, tuning.RECOVERED_DELAY, rise, now, limits):
        fault.event = Event.RECOVERED
        return

    reach = tuning.CLIP * noise * max(fault.unrest, 1.0)
    fault.unrest += (min(step, reach) / noise - fault.unrest) / tuning.RECENT
    fault.level += min(max(rise - fault.level, -reach), reach) / fault.memory
    if fault.level - reach / math.sqrt(fault.memory) >= further_rise(fault.announced, least):
        fault.event = Event.GROWN

    queueing = (fault.unrest - tuning.QUEUEING) * noise > tuning.LEAST_DEVIATION * fault.level
    if queueing or abs(fault.level - fault.mark) > max(tuning.STEADY * least, noise):
        fault.mark, fault.steady = fault.level, 0.0
    elif now > fault.last_time:  # a gap in the records says little about steadiness
        fault.steady += min(now - fault.last_time, limits.accept_after / tuning.LEAST_SAMPLES)
    fault.last_time = now
    if fault.steady >= limits.accept_after:
        fault.event = Event.STEADY


@kernel
def follow_loss(fault: Any, lost: bool, probes: int, usual: float, now: float, limits: Any) -> None:
    least = limits.least_loss
    if lost:
        fault.lost += probes
        fault.all_lost += probes
        fault.probes += probes + fault.delivered_since
        fault.delivered_since = 0.0
        if fault.lost > tuning.LEVEL_MEMORY:
            fault.probes *= tuning.LEVEL_MEMORY / fault.lost
            fault.lost = tuning.LEVEL_MEMORY
        fault.level = max(fault.lost / fault.probes - usual, 0.0)
        error = math.sqrt(fault.lost * (1 - fault.lost / fault.probes)) / fault.probes
        if fault.level - tuning.MARGIN * error >= further_rise(fault.announced, 2 * least):
            fault.event = Event.GROWN
    else:
        fault.delivered_since += probes
    rate = min(max(fault.lost / fault.probes, usual + least), tuning.HIGHEST_LOSS)
    usual = min(usual, rate)
    evidence = min(loss_evidence(lost, probes, usual, rate), tuning.MOST_PER_LOSS)
    # Each loss starts another clean run, and so gives luck another chance to look like recovery.
    needed = tuning.RECOVERED_LOSS + math.log1p(fault.all_lost)
    if _has_calmed(fault, evidence, needed, lost - usual, now, limits):
        fault.event = Event.RECOVERED


@inlined
def _has_calmed(
    fault: Any, evidence: float, needed: float, rise: float, now: float, limits: Any
) -> bool:
    if fault.calm == 0:
        fault.calm_time, fault.calm_samples = now, 0
    # Capped, so that a fault that returns during the least duration soon outweighs it.
    fault.calm = min(max(fault.calm + evidence, 0.0), needed)
    fault.calm_samples += 1
    fault.calm_level += (rise - fault.calm_level) / fault.calm_samples
    return bool(fault.calm >= needed and not now - fault.calm_time < limits.duration)
