"""The detector's tuned values. `python -m benchmarks.ablation` shows what each mechanism buys.

A *hit* is a lost probe or a slow one. "The least" is the least change worth an alert, which is
--min-change or --min-loss. Evidence is a log-likelihood ratio. Times are in seconds.
"""

from typing import Any, NamedTuple

RECENT = 12  # delays kept for each route. A route is judged once it has had twice as many


class Parameters(NamedTuple):
    # A route's normal delay
    clip: float = 3.0  # deviations: a spike teaches no more than this
    noise_memory: float = 256.0  # samples
    normal_seconds: float = 3600.0  # how slowly the normal follows drift
    most_drift: float = 1 / 64  # one sample's share: slow probes must not absorb a step
    anchor_slowness: float = 72.0  # times slower still, so that a rise over days is not followed
    shortest_spell: float = 300.0  # that a better level must last, to be the normal
    longest_spell: float = 3 * 3600.0

    # What is a hit
    slight: float = 0.6  # of the least: a delay over this is slow, and no more loss is a habit
    noise_line: float = 1.75  # a slow probe is also this many deviations over the normal
    wander_line: float = 4.5  # and this many times the wander of the route's level
    young_samples: float = 36.0  # with so few, both lines are twice as high
    least_slow_share: float = 0.03  # of any route's probes, since spikes come in bursts
    most_slow_share: float = 0.3  # so that a ramp never becomes a habit
    prior_probes: float = 50.0  # with one loss, before the network has shown its own
    most_normal_loss: float = 0.025
    hit_memory: float = 32.0  # hits over which a rate is followed

    # The search
    trigger: float = 11.0  # evidence on a link that asks for a review
    link_cost: float = 8.0  # and the logarithm of the number of links
    wide_cost: float = 5.0  # more for any other suspect, and half that for a cable
    some_cost: float = 3.0  # more if only some of its flows are hurt
    lead: float = 4.0  # over every rival, to be named
    size_doubt: float = 0.1  # of a rise, by which two routes through one queue may differ
    shared_by: float = 3.0  # links whose troubles then have one cause

    # Direction
    stray_ways: float = 0.05  # the share of a one-way fault's hits that chance puts on the other
    way_lead: float = 2.5  # evidence, which four probes give

    # When to tell
    sure: float = 14.5  # evidence, and half the logarithm of the number of links
    most_per_hit: float = 4.5  # evidence
    most_per_turn: float = 7.0  # of the prober, so that a trouble must show in three
    min_duration: float = 5.0
    young_duration: float = 0.04  # or this share of a short log, if that is less
    nearly: float = 0.8  # of the least: the size must surely be this much
    patience: float = 3.0  # times the evidence needed, before telling of paths with no place

    # Following a fault
    calm_share: float = 0.7  # of its rate, against which recovery is tested
    recovered: float = 12.0  # evidence
    further: float = 1.5  # times the size, or the age, that is worth another look
    queueing: float = 2.0  # times the normal noise: such a rise is never accepted

    # Flapping
    recurrence: float = 1800.0  # a fault within this of the last is the same cause
    hold_pauses: float = 5.0  # times the longest pause, for each relapse after the first


class Limits(NamedTuple):
    """What the operator asks for."""

    least_change: float
    least_loss: float
    accept_after: float
    duration: float  # NaN for the default


class Context(NamedTuple):
    """What the scan's kernels share."""

    totals: Any  # the one record of scan.Totals
    limits: Limits
    tuned: Parameters
