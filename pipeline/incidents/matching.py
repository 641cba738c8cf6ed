"""Holds a review's findings against the faults that were open."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from pipeline.detection.faults import Event
from pipeline.detection.review import Finding, Review
from pipeline.detection.watch import Signal, Watch
from pipeline.timing.rhythm import is_apart


@dataclass
class Matches:
    same: dict[int, Finding] = field(default_factory=dict)  # by slot: it is where it was
    new: list[tuple[Finding, list[int]]] = field(default_factory=list)  # with the slots it replaces
    absorbed: dict[int, int] = field(default_factory=dict)  # slots, with the one that takes each in
    pending: list[Finding] = field(default_factory=list)


class Matcher:
    def __init__(self, watch: Watch, signal: Signal, review: Review) -> None:
        self._watch, self._signal, self._review = watch, signal, review
        self.old = signal.members.by_slot(review.reopened)  # the rows of those explained afresh

    def matches(self) -> Matches:
        faults, blames = self._signal.faults, self._signal.blames
        matches, others = Matches(), []
        slot_at = {blame.place: slot for slot, blame in blames.items() if blame.place}
        slot_at |= {
            rows.tobytes(): slot for slot, rows in self.old.items() if not blames[slot].place
        }
        for finding in self._review.findings():
            if (slot := slot_at.pop(finding.blame.place or finding.rows.tobytes(), None)) is None:
                others.append(finding)
            elif slot in self.old:
                matches.same[slot] = finding
            elif finding.is_news:
                matches.same[slot] = self._on_top_of(slot, finding)

        slots_on = defaultdict(list)
        for slot in self.old.keys() - matches.same.keys():
            for row in self.old[slot].tolist():
                slots_on[row].append(slot)
        heirs: defaultdict[int, list[Finding]] = defaultdict(list)
        related = []
        for finding in others:
            shared = Counter(
                slot for row in finding.rows.tolist() for slot in slots_on.get(row, ())
            )
            related.append([s for s in sorted(shared) if self._may_replace(finding, s, shared[s])])
            for slot in related[-1]:
                heirs[slot].append(finding)
        for slot, finding in matches.same.items():  # it may account for its own early fragments
            shared = Counter(
                slot for row in finding.rows.tolist() for slot in slots_on.get(row, ())
            )
            matches.absorbed |= {
                other: slot
                for other, count in shared.items()
                if count == len(self.old[other])
                and other not in heirs
                and slot in self.old
                and faults.incident[other] == faults.incident[slot]
            }
        gone = {slot for slot, findings in heirs.items() if self._is_replaced(slot, findings)}
        for finding, slots in zip(others, related, strict=True):
            if (replaced := [slot for slot in slots if slot in gone]) or finding.is_news:
                matches.new.append((finding, replaced))
            else:
                matches.pending.append(finding)
        return matches

    def _on_top_of(self, slot: int, finding: Finding) -> Finding:
        known = self._signal.faults.size[slot]
        others = (finding.others - known * finding.weights).clip(0)
        return finding._replace(size=finding.size + known, others=others)

    def _may_replace(self, finding: Finding, slot: int, shared: int) -> bool:
        faults, is_placed = self._signal.faults, self._signal.blames[slot].place
        gap = float(self._watch.normals.gap[finding.rows].max())
        if finding.is_news and not is_apart(finding.onset - faults.onset[slot], gap):
            return True
        # Among many short looks at a fault, one would seem to show its place by chance.
        is_brief = 2 * (finding.onset - faults.since[slot]) > self._watch.time - faults.since[slot]
        if is_brief and not is_placed and not finding.is_news:
            return False
        is_within = shared == len(finding.rows) if is_placed else 2 * shared >= len(finding.rows)
        return is_within and (finding.is_decided or faults.event[slot] == Event.CALM)

    def _is_replaced(self, slot: int, heirs: list[Finding]) -> bool:
        """A place that has been named stands, unless it is refuted, narrowed or outgrown."""
        rest = np.setdiff1d(self.old[slot], np.concatenate([finding.rows for finding in heirs]))
        if self._signal.faults.event[slot] == Event.CALM or self._review.is_refuted(slot, rest):
            return True
        blame = self._signal.blames[slot]
        has_reason = not blame.place or any(
            heir.is_news or set() < set(heir.blame.links) <= set(blame.links) for heir in heirs
        )
        return has_reason and 2 * len(rest) <= len(self.old[slot])
