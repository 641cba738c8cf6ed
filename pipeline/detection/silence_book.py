"""Turns routes that fall silent, and speak again, into incidents."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pipeline.arrays import Bools, Ints
from pipeline.detection import tuning
from pipeline.detection.faults import of_slots
from pipeline.detection.grouping import is_apart
from pipeline.detection.hops import FROM, TO, Hops
from pipeline.detection.incidents import Incident, Incidents, causes_of
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.silence import INPUT, RouteActivity, Silence
from pipeline.detection.watch import Watch
from pipeline.records.alerts import MOST_PATHS, Alert, Case, Kind, Reason
from pipeline.records.json_values import number

INPUT_CAUSE, _PATHS_CAUSE = "silence of the input", "silence paths"


class SilenceBook:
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

    def note(self, events: list[Silence], now: float) -> list[int]:
        """Returns the segments that are quiet only because traces no longer cross them."""
        stopped = []
        is_cut_off = cache(self._is_cut_off)
        for event in events:
            if event.route != INPUT and not event.began:
                self._release(event.route, now, Reason.RECOVERED)
            elif not event.began:
                for incident in self._incidents.with_cause([INPUT_CAUSE]):
                    self._incidents.drop_members(incident, incident.members, now, Reason.RECOVERED)
            elif event.route == INPUT:
                self.input_stopped(event.seconds, now)
            elif self._is_excused(event.route, now, is_cut_off):
                self._activity.silent[event.route] = False  # it is asked about again later
            else:
                stopped.append(event.route)
        if not stopped:
            return []
        rows = np.array(stopped)
        explained = self._hops.explain_silence(rows, self._activity, now)
        if not explained.all():
            self._paths_stopped(rows[~explained], now)
        return list(rows[explained].tolist())

    def input_stopped(self, seconds: float, now: float) -> None:
        held = self._incidents.with_cause([INPUT_CAUSE])
        draft = self._draft([], None, seconds, now)
        incident = (
            held[0] if held else self._incidents.begin(draft, [INPUT_CAUSE], self._watch.tick)
        )
        self._incidents.add_members(incident, 1, now)

    def leave(self, routes: Bools, now: float, reason: Reason) -> None:
        for row in np.flatnonzero(routes & (self._activity.incident != 0)).tolist():
            self._release(row, now, reason)

    def _release(self, row: int, now: float, reason: Reason) -> None:
        if incident := self._incidents.open.get(self._activity.incident[row]):
            self._activity.incident[row] = 0
            self._incidents.drop_members(incident, 1, now, reason)

    def _is_excused(self, row: int, now: float, is_cut_off: Callable[[str], bool]) -> bool:
        """During an outage, and for a few turns after it."""
        activity, ends = self._activity, self._hops.ends(row)
        if is_cut_off(ends[FROM]) if ends else self._crosses_an_outage(row):
            activity.excused[row] = now
        since = now - activity.excused[row]
        return bool(since >= 0 and not is_apart(since, activity.gap_mean[row]))

    def _is_cut_off(self, host: str) -> bool:
        """A host that answers no probes sends none either, and that is told as loss."""
        failing = self._watch.loss.routes.run[self._hops.at_host(TO, host)] > 1
        return bool(np.count_nonzero(failing) > max(len(failing) / 2, 1))

    def _crosses_an_outage(self, row: int) -> bool:
        loss = self._watch.loss
        links = loss.links.at(np.array(list(self._network.system.row(row))))
        level = of_slots(loss.faults.level, links.fault)
        return bool(((level > tuning.SHADOW) | (links.score >= tuning.SUSPECT)).any())

    def _paths_stopped(self, rows: Ints, now: float) -> None:
        """Paths that stop together, as when their prober dies, are one incident."""
        activity, network = self._activity, self._network
        began = float(activity.heard[rows].min())
        gap = float(np.maximum(activity.gap_mean[rows], activity.second_longest[rows] / 2).max())
        rows = np.union1d(rows, self._stopped_with(began, gap, now))
        paths = [network.label(row) for row in rows[:MOST_PATHS].tolist()]
        causes = causes_of(Kind.SILENCE, "path", paths)
        incident = self._incident_for(causes, began, gap)
        if incident is None:
            columns = dict.fromkeys(c for row in rows[:MOST_PATHS] for c in network.system.row(row))
            draft = self._draft([network.links.names[c] for c in columns], paths, now - began, now)
            incident = self._incidents.begin(draft, [_PATHS_CAUSE, *causes], self._watch.tick)
        activity.silent[rows], activity.incident[rows] = True, incident.number
        self._incidents.add_members(incident, len(rows), now)

    def _stopped_with(self, began: float, gap: float, now: float) -> Ints:
        """Routes that stopped at the same time, and are all but due to be found silent."""
        activity = self._activity
        spread = np.sqrt(np.maximum(activity.gap_square - activity.gap_mean**2, 0))
        turns = (now - activity.heard - tuning.GAP_DEVIATIONS * spread) / activity.gap_mean.clip(
            1e-9
        )
        overdue = (turns > tuning.MISSED_TURNS / 2) & (activity.gaps >= tuning.GAPS_TO_JUDGE)
        overdue &= ~(activity.silent | activity.retired | is_apart(activity.heard - began, gap))
        rows = np.flatnonzero(overdue)
        return np.compress(~self._hops.explain_silence(rows, activity, now), rows)

    def _incident_for(self, causes: list[str], began: float, gap: float) -> Incident | None:
        for incident in self._incidents.with_cause(causes):
            if incident.ending:
                return incident
        for incident in self._incidents.with_cause([_PATHS_CAUSE]):
            told = incident.told
            if told.ts is not None and not is_apart(told.ts - told.change - began, gap):
                return incident
        return None

    def _draft(
        self, links: list[str], paths: list[str] | None, seconds: float, now: float
    ) -> Alert:
        ts, case = number(now), Case(began=number(now - seconds))
        return Alert(self._incidents.network, "", Kind.SILENCE, links, paths, seconds, ts, ts, case)
