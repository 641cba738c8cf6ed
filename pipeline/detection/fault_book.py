"""Opens and closes one signal's faults, and keeps their incidents in step."""

from abc import ABC, abstractmethod
from statistics import fmean

import numpy as np

from pipeline.algebra.sparse import columns_in, row_lengths
from pipeline.arrays import Bools, Ints
from pipeline.detection import tuning
from pipeline.detection.area import Finding
from pipeline.detection.cases import Cases
from pipeline.detection.faults import NONE, Event, added_by_fault, attach, detach
from pipeline.detection.follow import further_rise
from pipeline.detection.footprints import Footprints
from pipeline.detection.grouping import Group, Grouping
from pipeline.detection.hops import Hops
from pipeline.detection.incidents import Incident, Incidents
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.silence import RouteActivity
from pipeline.detection.watch import AnySignal, Watch
from pipeline.records.alerts import MOST_PATHS, Reason


class FaultBook(ABC):
    def __init__(
        self,
        network: NamedSystem,
        watch: Watch,
        hops: Hops,
        activity: RouteActivity,
        incidents: Incidents,
    ) -> None:
        self._network, self._watch, self._hops = network, watch, hops
        self._activity, self._incidents = activity, incidents
        self._footprints = Footprints(self.signal)

    @property
    @abstractmethod
    def signal(self) -> AnySignal: ...

    @abstractmethod
    def _set_size(self, slot: int, size: float, finding: Finding) -> None:
        """Start following the fault from this size."""

    @abstractmethod
    def _size_after(self, level: float, finding: Finding) -> float:
        """The size of an open fault that a review has found to have risen."""

    def _accept_delay(self, rows: Ints) -> None:
        routes = self._watch.delay.routes
        others = added_by_fault(routes.at(rows), self.signal.faults, 1)
        normal = np.median(routes.values[rows], axis=1) - others
        routes.expected[rows] = routes.anchor[rows] = normal
        routes.normal_from[rows] = routes.last_time[rows] - self._watch.accept_after

    def _recover(self, slots: Ints, now: float) -> None:
        links = self.signal.links
        columns = np.flatnonzero(np.isin(links.fault, slots))
        links.passed_size[columns] = self.signal.faults.announced[links.fault[columns]]
        links.passed_time[columns] = now
        self._close(slots, now, Reason.RECOVERED)

    def _note_closed(self, rows: Ints) -> None:
        """What these routes showed so far was the fault's doing."""
        self.signal.routes.valid_from[rows] = self._watch.tick + 1
        self._watch.forget_scores(self.signal, rows, columns_in(self._watch.matrices()[0], rows))

    def note_new_numbering(self) -> None:
        self._footprints = Footprints(self.signal)

    def add(self, findings: list[Finding], now: float) -> None:
        if not findings:
            return
        new, link_faults = [], self.signal.links.fault
        held_by_links = set(link_faults[link_faults != NONE].tolist())
        for finding in findings:
            if len(finding.columns) and not finding.is_partial:
                slot = int(link_faults[finding.columns[0]])
            elif (slot := int(self.signal.routes.faults[finding.rows[0], 0])) in held_by_links:
                slot = NONE  # the path has no fault that is its alone
            if slot == NONE:
                new.append(finding)
            else:
                self._raise(slot, finding, now)
        if not new:
            return
        new = self._with_room(new)
        slots = iter(self.signal.faults.take(len(new)).tolist())
        grouping = Grouping(self.signal, self._network, self._hops, new)
        cases = self._cases([row for finding in new for row in finding.rows[:MOST_PATHS].tolist()])
        for group in grouping.groups():
            incident = self._tell(cases, group, grouping.incident_for(group, self._incidents), now)
            for finding in group.findings:
                self.open(next(slots), finding, incident, now)
            if len(group.links) > 1:
                self._incidents.revise_later(incident, self._settling_time(group.rows, now))

    def open(self, slot: int, finding: Finding, incident: Incident, now: float) -> None:
        signal = self.signal
        attach(signal.routes, finding.rows, finding.weights, slot)
        if not finding.is_partial:
            signal.links.fault[finding.columns] = slot
        signal.routes.valid_from[finding.rows] = self._watch.tick + 1
        signal.faults.incident[slot] = incident.number
        signal.faults.announced[slot] = finding.change
        self._footprints.add(incident.number, finding.rows, finding.columns)
        self._set_size(slot, finding.change, finding)
        self._incidents.add_members(incident, 1, now)

    def act_on_events(self, now: float) -> None:
        """On what the kernels have noticed."""
        faults = self.signal.faults
        events = faults.event.copy()
        faults.event[:] = Event.NOTHING
        for slot in np.flatnonzero(events == Event.GROWN).tolist():
            self._announce(slot, now)
        if (steady := np.flatnonzero(events == Event.STEADY)).size:  # only a delay can be
            self._accept_delay(np.flatnonzero(np.isin(self.signal.routes.faults[:, 0], steady)))
            self._close(steady, now, Reason.ACCEPTED)
        if (recovered := np.flatnonzero(events == Event.RECOVERED)).size:
            self._recover(recovered, now)

    def revise(self, incident: Incident, now: float) -> None:
        """Tell of the incident again, if it now has other paths or links than were told."""
        rows, told = self._footprints.rows(incident.number), incident.told
        paths = {self._network.label(row) for row in rows[:MOST_PATHS].tolist()}
        columns = self._still_suspect(self._footprints.columns(incident.number), rows)
        links = [self._network.links.names[column] for column in columns.tolist()] or told.links
        if paths and (paths != set(told.paths or ()) or set(links) != set(told.links)):
            draft = self._cases([]).draft(links, rows, told.change, now, now)
            self._incidents.announce(incident, draft)

    def _still_suspect(self, columns: Ints, hurt: Ints) -> Ints:
        """Of links that were named together, let go those that another route has since cleared."""
        routes, links = self.signal.routes, self.signal.links
        transposed = self._watch.matrices()[1]
        rows = columns_in(transposed, columns)
        is_well = (routes.faults[rows, 0] == NONE) & (routes.score[rows] == 0)
        began = routes.valid_from[hurt].min(initial=2**62)
        is_well &= self._watch.delay.routes.last_tick[rows] > began
        if not is_well.any():
            return columns
        cleared = np.isin(columns, np.repeat(columns, row_lengths(transposed, columns))[is_well])
        cleared &= np.isin(links.fault[columns], links.fault[columns[~cleared]])
        links.fault[columns[cleared]] = NONE
        return np.compress(~cleared, columns)

    def leave(self, routes: Bools, now: float, reason: Reason) -> None:
        """Stop listening to these routes. A fault with no other route ends for this reason."""
        table = self.signal.routes
        detach(table, routes[:, None] & (table.faults != NONE))
        self._close(np.setdiff1d(self.signal.faults.in_use(), table.faults), now, reason)

    def _cases(self, rows: list[int]) -> Cases:
        name = self._incidents.network
        return Cases(name, self._network, self._watch, self._activity, self.signal, rows)

    def _with_room(self, findings: list[Finding]) -> list[Finding]:
        """A fault whose routes all have two others could not be followed, and waits its turn."""
        taken, kept = (self.signal.routes.faults != NONE).sum(axis=1), []
        for finding in findings:
            if (taken[finding.rows] < 2).any():
                taken[finding.rows] += 1
                kept.append(finding)
        return kept

    def _tell(self, cases: Cases, group: Group, incident: Incident | None, now: float) -> Incident:
        size = fmean([finding.change for finding in group.findings])
        if incident and size < further_rise(incident.told.change, self.signal.least):
            self._incidents.revise_later(incident, self._settling_time(group.rows, now))
            return incident
        began = min(finding.began for finding in group.findings)
        draft = cases.draft(group.links, group.rows, size, began, now)
        if incident:
            self._incidents.announce(incident, draft)
            return incident
        return self._incidents.begin(draft, group.causes, self._watch.tick)

    def _raise(self, slot: int, finding: Finding, now: float) -> None:
        routes, faults = self.signal.routes, self.signal.faults
        # Routes that are new to the link show all of its fault, and not a rise in it.
        if (routes.faults[finding.rows] == slot).any(axis=1).all():
            self._set_size(slot, self._size_after(faults.level[slot], finding), finding)
        else:
            attach(routes, finding.rows, finding.weights, slot)
            self._footprints.add(int(faults.incident[slot]), finding.rows, finding.columns[:0])
        routes.valid_from[finding.rows] = self._watch.tick + 1
        if faults.level[slot] >= further_rise(faults.announced[slot], self.signal.least):
            self._announce(slot, now)

    def _announce(self, slot: int, now: float) -> None:
        faults = self.signal.faults
        incident, size = self._incidents.open[faults.incident[slot]], float(faults.level[slot])
        faults.announced[slot] = size
        if size >= further_rise(incident.told.change, self.signal.least):
            rows = self._footprints.rows(incident.number)
            draft = self._cases([]).draft(incident.told.links, rows, size, now, now)
            self._incidents.announce(incident, draft)

    def _settling_time(self, rows: Ints, now: float) -> float:
        """An incident's faults come and go one by one, so a change is told only by then."""
        gap = float(self.signal.routes.gap[rows].max(initial=0))
        wait = tuning.TOGETHER_SECONDS + tuning.REVISION_GAPS * gap
        return now + wait

    def _close(self, slots: Ints, now: float, reason: Reason) -> None:
        if not len(slots):
            return
        routes, links, faults = self.signal.routes, self.signal.links, self.signal.faults
        gone = np.isin(routes.faults, slots)
        rows = np.flatnonzero(gone.any(axis=1))
        self._note_closed(rows)
        detach(routes, gone)
        links.fault[np.isin(links.fault, slots)] = NONE
        settled = self._settling_time(rows, now)
        for slot in slots.tolist():
            incident = self._incidents.open[faults.incident[slot]]
            faults.incident[slot] = 0
            rise = float(faults.calm_level[slot]) if reason is Reason.RECOVERED else None
            self._incidents.drop_members(incident, 1, now, reason, rise)
            if incident.members:
                self._incidents.revise_later(incident, settled)
            else:
                self._footprints.forget(incident.number)


class DelayFaultBook(FaultBook):
    @property
    def signal(self) -> AnySignal:
        return self._watch.delay

    def _set_size(self, slot: int, size: float, finding: Finding) -> None:
        faults = self._watch.delay.faults
        faults.level[slot] = faults.mark[slot] = size
        faults.memory[slot] = tuning.LEVEL_MEMORY * len(finding.rows)
        faults.unrest[slot], faults.steady[slot] = finding.unrest, 0
        faults.last_time[slot] = np.fmax.reduce(self.signal.routes.last_time[finding.rows])

    def _size_after(self, level: float, finding: Finding) -> float:
        return level + finding.change


class LossFaultBook(FaultBook):
    @property
    def signal(self) -> AnySignal:
        return self._watch.loss

    def _set_size(self, slot: int, size: float, finding: Finding) -> None:
        faults = self._watch.loss.faults
        faults.level[slot], faults.lost[slot] = size, size * finding.probes
        faults.probes[slot] = finding.probes + tuning.CAUTION_PROBES
        faults.delivered_since[slot] = 0

    def _size_after(self, level: float, finding: Finding) -> float:
        return min(level + finding.change, 1.0)

    def _note_closed(self, rows: Ints) -> None:
        super()._note_closed(rows)
        self._watch.loss.routes.run[rows] = 0  # some have not been probed since the link came back
