"""Holds a review's findings against the faults that were open."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from pipeline.arrays import Ints
from pipeline.detection.faults import Event
from pipeline.detection.review import Finding, Review
from pipeline.detection.watch import Signal, Watch
from pipeline.timing.rhythm import is_apart


@dataclass
class Matches:
    same: dict[int, Finding] = field(default_factory=dict)  # by slot: it is where it was
    new: list[tuple[Finding, list[int]]] = field(default_factory=list)  # with the slots it replaces
    pending: list[Finding] = field(default_factory=list)


def match(watch: Watch, signal: Signal, review: Review, old: dict[int, Ints]) -> Matches:
    """`old` has the rows of each fault that was explained afresh."""
    faults, blames, matches = signal.faults, signal.blames, Matches()
    slot_at = {blames[slot].place: slot for slot in old if blames[slot].place}
    others = []
    for finding in review.findings():
        if (slot := slot_at.pop(finding.blame.place, None)) is not None:
            matches.same[slot] = finding
        else:
            others.append(finding)

    slots_on = defaultdict(list)
    for slot in old.keys() - matches.same.keys():
        for row in old[slot].tolist():
            slots_on[row].append(slot)
    related: list[list[int]] = []
    covered: defaultdict[int, list[Ints]] = defaultdict(list)
    for finding in others:
        shared = Counter(slot for row in finding.rows.tolist() for slot in slots_on.get(row, ()))
        gap = float(watch.normals.gap[finding.rows].max()) if shared else 0.0
        is_sure = finding.is_decided or finding.is_news
        is_within = 2 * sum(shared.values()) >= len(finding.rows)
        related.append(
            [
                slot
                for slot in sorted(shared)
                if (is_sure or faults.event[slot] == Event.CALM)
                and (is_within or not is_apart(finding.onset - faults.onset[slot], gap))
            ]
        )
        for slot in related[-1]:
            covered[slot].append(finding.rows)

    def is_replaced(slot: int) -> bool:
        rest = np.setdiff1d(old[slot], np.concatenate(covered[slot]))
        is_over = faults.event[slot] == Event.CALM or review.is_refuted(slot, rest)
        return bool(is_over or 2 * len(rest) <= len(old[slot]))

    gone = set(filter(is_replaced, covered))
    for finding, slots in zip(others, related, strict=True):
        replaced = [slot for slot in slots if slot in gone]
        if replaced or finding.is_news:
            matches.new.append((finding, replaced))
        else:
            matches.pending.append(finding)
    return matches
