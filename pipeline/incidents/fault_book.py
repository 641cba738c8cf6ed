"""Opens, moves and closes one signal's faults, as reviews and kernels find."""

import math

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection.faults import Event
from pipeline.detection.follow import cautious_hazard, share_of
from pipeline.detection.normal import noise_of, wander_of
from pipeline.detection.review import Finding, Review
from pipeline.detection.watch import Signal, Watch
from pipeline.incidents.life_cycle import Incidents
from pipeline.incidents.matching import Matcher, Matches
from pipeline.incidents.teller import Teller
from pipeline.records.alerts import Reason
from pipeline.timing.tuning import MISSED_TURNS


class FaultBook:
    def __init__(self, watch: Watch, signal: Signal, incidents: Incidents) -> None:
        self._watch, self.signal, self.teller = watch, signal, Teller(watch, signal, incidents)

    def note_events(self, now: float) -> None:
        """Act on what the kernels have noticed, or leave it for the review that follows."""
        faults, members = self.signal.faults, self.signal.members
        if not faults.event.any():
            return
        changed = np.flatnonzero(faults.event == Event.CHANGED)
        faults.event[changed] = Event.NOTHING
        for slot, rows in members.by_slot(changed).items():
            self.teller.note_change(slot)
            faults.mark[slot] = self.teller.size_of(slot)
            if self.signal.blames[slot].place:  # a search for one needs all that has been seen
                faults.since[slot] = self._watch.time
            self._examine_later(slot, rows)
        self.teller.retell(changed, now)
        if len(steady := np.flatnonzero(faults.event == Event.STEADY)):
            self._accept(steady)
            self._close(steady, now, Reason.ACCEPTED)
        calm = faults.event == Event.CALM
        faults.since[calm] = faults.calm_from[calm]
        # A fault on several routes may be over for only some of them.
        alone = np.bincount(members.slot, minlength=len(calm)) == 1
        self._close(np.flatnonzero(calm & alone), now, Reason.RECOVERED)

    def take(self, review: Review, now: float) -> None:
        signal, faults = self.signal, self.signal.faults
        matcher = Matcher(self._watch, signal, review)
        matches = matcher.matches()
        grown = [finding for finding in matches.same.values() if finding.is_news]
        review.settle(grown + [finding for finding, _ in matches.new], matches.pending)
        slots = faults.take(len(matches.new)).tolist()
        replaced = np.array(
            sorted({slot for _, gone in matches.new for slot in gone} | {*matches.absorbed}), int
        )
        self._put(matches, slots, replaced)
        self.teller.tell(matches, slots, now)
        self._close(replaced, now, Reason.MERGED)
        self.teller.retell(np.array([*matches.same, *slots], int), now)
        self._close(np.flatnonzero(faults.event == Event.CALM), now, Reason.RECOVERED)
        for slot, rows in matcher.old.items():
            if faults.incident[slot]:
                self._examine_later(slot, rows)

    def leave(self, routes: Bools, now: float, reason: Reason) -> None:
        """Stop listening to these routes. A fault with no other route ends for this reason."""
        members = self.signal.members
        if (gone := routes[members.row]).any():
            touched = np.unique(members.slot[gone])
            members.change(self.signal.tallies, ~gone, {})
            self._close(np.setdiff1d(touched, members.slot), now, reason)
            self.teller.retell(np.intersect1d(touched, members.slot), now)

    def renumber(self, kept: Bools) -> None:
        """Call it once the other routes have left."""
        members = self.signal.members
        members.row[:] = (np.cumsum(kept) - 1)[members.row]

    def _put(self, matches: Matches, slots: list[int], replaced: Ints) -> None:
        signal, faults, time = self.signal, self.signal.faults, self._watch.time
        members: dict[int, tuple[Ints, Floats]] = {}
        for slot, finding in matches.same.items():
            if (
                finding.is_news
                or faults.event[slot] == Event.CALM
                or slot in matches.absorbed.values()
            ):
                self.teller.note_change(slot)
                self._size(slot, finding)
            members[slot], signal.blames[slot] = (finding.rows, finding.weights), finding.blame
        for slot, (finding, gone) in zip(slots, matches.new, strict=True):
            self._size(slot, finding)
            faults.onset[slot] = min([finding.onset, *faults.onset[gone]])
            faults.opened[slot] = time
            members[slot], signal.blames[slot] = (finding.rows, finding.weights), finding.blame
            self._unlearn(finding)
            self._examine_later(slot, finding.rows)
        if members:
            kept = ~np.isin(signal.members.slot, [*members, *replaced])
            left = np.setdiff1d(
                signal.members.row[~kept], np.concatenate([r for r, _ in members.values()])
            )
            signal.histories.cleared[left] = time
            signal.members.change(signal.tallies, kept, members)

    def _size(self, slot: int, finding: Finding) -> None:
        fault, seen = self.signal.faults.data[slot], finding.seen
        is_delay = self.signal is self._watch.delay
        usual = seen.usual if is_delay else 1 - (1 - seen.usual) * np.exp(-finding.others)
        fault["probes"], fault["hits"] = seen.probes.sum(), seen.hits.sum()
        fault["usual_hits"] = seen.probes @ usual
        fault["exposure"] = fault["probes"] if is_delay else seen.probes @ finding.weights
        fault["memory"] = self._watch.tuned.hit_memory + 2 * len(finding.rows)
        fault["hazard"], fault["size"] = cautious_hazard(fault), finding.size
        fault["mark"] = finding.size if is_delay else share_of(finding.size)
        fault["peak"] = max(fault["peak"], fault["mark"])
        fault["event"], fault["calm"], fault["since"] = Event.NOTHING, 0, finding.onset
        if is_delay:
            fault["typical"] = finding.size * fault["probes"] / max(fault["hits"], 1)
            fault["spread"] = seen.hits @ (seen.spread / finding.weights) / max(fault["hits"], 1)

    def _unlearn(self, finding: Finding) -> None:
        """The fault's first hits were taken for a habit."""
        tallies, totals = self.signal.tallies, self._watch.totals
        is_first = tallies.member[finding.rows] < 0
        rows, seen = finding.rows[is_first], finding.seen
        tallies.calm_probes[rows] = (tallies.calm_probes[rows] - seen.probes[is_first]).clip(0)
        tallies.calm_hits[rows] = (tallies.calm_hits[rows] - seen.hits[is_first]).clip(0)
        if self.signal is self._watch.loss:
            totals.held_lost[0] = totals.held_probes[0] = 0

    def _examine_later(self, slot: int, rows: Ints) -> None:
        """Ever more seldom. With one route and a place, more probes would show nothing new."""
        watch, faults = self._watch, self.signal.faults
        faults.examine_at[slot] = math.inf
        if len(rows) > 1 or not self.signal.blames[slot].place:
            rest = (watch.tuned.further - 1) * (watch.time - faults.since[slot])
            least = max(MISSED_TURNS * watch.normals.gap[rows].mean(), watch.totals.duration[0])
            faults.examine_at[slot] = watch.time + max(rest, least)

    def _accept(self, slots: Ints) -> None:
        normals, members = self._watch.normals, self.signal.members
        own = np.isin(members.slot, slots)
        rows = members.row[own]
        np.add.at(
            normals.expected, rows, (members.weight * self.signal.faults.size[members.slot])[own]
        )
        normals.anchor[rows] = normals.expected[rows]
        normals.normal_from[rows] = self._watch.time - self._watch.limits.accept_after

    def _learn_wander(self, rows: Ints, peaks: Floats) -> None:
        """A passing rise that was small beside a route's noise is its habit."""
        normals, tuned = self._watch.normals, self._watch.tuned
        routes = normals.at(rows)
        is_habit = peaks < tuned.wander_line * (
            noise_of(routes, self.signal.least) + wander_of(routes)
        )
        taught = np.maximum(routes.covariance, (peaks / tuned.clip) ** 2)
        normals.covariance[rows[is_habit]] = taught[is_habit]

    def _close(self, slots: Ints, now: float, reason: Reason) -> None:
        if not len(slots):
            return
        signal, faults = self.signal, self.signal.faults
        gone = np.isin(signal.members.slot, slots)
        rows = signal.members.row[gone]
        signal.histories.cleared[rows], signal.routes.score[rows] = self._watch.time, 0
        if reason is not Reason.MERGED:
            signal.histories.ways[rows] = 0
        if signal is self._watch.delay and reason is Reason.RECOVERED:
            self._learn_wander(rows, faults.peak[signal.members.slot[gone]])
        signal.members.change(signal.tallies, ~gone, {})
        self.teller.end(slots, now, reason)
        faults.blank(slots)
        for slot in slots.tolist():
            del signal.blames[slot]
