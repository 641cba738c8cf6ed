"""Turns routes that fall silent, and speak again, into incidents."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pipeline.algebra.sparse import columns_in
from pipeline.arrays import Bools, Ints
from pipeline.detection.hops import Hops
from pipeline.detection.outcomes import NONE
from pipeline.detection.suspects import Sort
from pipeline.detection.watch import Watch
from pipeline.incidents.life_cycle import Ending, Incident, Incidents, causes_of
from pipeline.network.absences import Absences, Excuse
from pipeline.network.traffic import plain_links, split_route
from pipeline.records.alerts import MOST_PATHS, Alert, Case, Kind, Reason
from pipeline.records.json_values import number
from pipeline.timing import tuning
from pipeline.timing.rhythm import INPUT, Silence, is_apart

INPUT_CAUSE, _PATHS_CAUSE = "silence of the input", "silence paths"


class Silences:
    def __init__(self, watch: Watch, hops: Hops, incidents: Incidents, absences: Absences) -> None:
        self._absences = absences
        self._network, self._watch, self._hops = watch.network, watch, hops
        self._activity, self._incidents, self._least = (
            watch.activity,
            incidents,
            watch.rhythms.least,
        )

    def note(self, events: list[Silence], now: float) -> tuple[Ints, Ints]:
        """Returns the segments that traces no longer cross, and the routes of hosts that left."""
        stopped = []
        for event in events:
            if event.route != INPUT and not event.began:
                self._release(event.route, now, Reason.RECOVERED)
            elif not event.began:
                for incident in self._incidents.with_cause([INPUT_CAUSE]):
                    ending = Ending(Reason.RECOVERED, number(now))
                    self._incidents.drop_members(incident, incident.members, now, ending)
            elif event.route == INPUT:
                self.input_stopped(event.seconds, now)
            else:
                stopped.append(event.route)
        rows = np.array(stopped, int)
        excuses = self._excuses(rows, now)
        self._activity.silent[rows[excuses != Excuse.NONE]] = False
        self._watch.normals.active[rows[excuses != Excuse.NONE]] = False
        return self._tell(rows[excuses == Excuse.NONE], now), rows[excuses == Excuse.FOR_GOOD]

    def input_stopped(self, seconds: float, now: float) -> None:
        held = self._incidents.with_cause([INPUT_CAUSE])
        draft = self._draft([], None, seconds, now)
        incident = (
            held[0] if held else self._incidents.begin(draft, [INPUT_CAUSE], self._watch.tick)
        )
        self._incidents.add_members(incident, 1, now)

    def revise(self, incidents: list[Incident], now: float) -> None:
        """A silence names who is silent now."""
        for incident in incidents:
            rows = np.flatnonzero(self._activity.incident == incident.number)
            if len(rows) and (draft := self._of_paths(rows, now)).paths != incident.told.paths:
                self._incidents.announce(incident, draft)

    def leave(self, routes: Bools, now: float, reason: Reason) -> None:
        for row in np.flatnonzero(routes & (self._activity.incident != 0)).tolist():
            self._release(row, now, reason)

    def _tell(self, rows: Ints, now: float) -> Ints:
        if not len(rows):
            return rows
        is_cut_off = cache(self._is_cut_off)
        explained = self._hops.explain_silence(rows, self._activity, now)
        excused = np.array([self._is_excused(row, now, is_cut_off) for row in rows]) & ~explained
        self._activity.silent[rows[excused]] = False  # they are asked about again later
        self._watch.normals.active[rows[~excused]] = False
        if len(unexplained := rows[~(explained | excused)]):
            self._paths_stopped(unexplained, now)
        return np.compress(explained, rows)

    def _release(self, row: int, now: float, reason: Reason) -> None:
        if incident := self._incidents.open.get(self._activity.incident[row]):
            self._activity.incident[row] = 0
            self._incidents.drop_members(incident, 1, now, Ending(reason, number(now)))
            if incident.members:
                self._incidents.revise_later(incident, self._activity.gap_mean[row], now)

    def _excuses(self, rows: Ints, now: float) -> Ints:
        """What their probers have said. A route that several pairs take needs one from each."""
        network, found = self._network, []
        for row, heard in zip(rows.tolist(), self._activity.heard[rows].tolist(), strict=True):
            _, traffic = split_route(network.routes.names[row])
            each = (
                self._absences.excuse(*ends, traffic, heard, now) for ends in network.all_ends(row)
            )
            found.append(min(each, default=Excuse.NONE))
        return np.array(found, int)

    def _is_excused(self, row: int, now: float, is_cut_off: Callable[[int], bool]) -> bool:
        """During an outage of something on its way, and while its backlog may yet come."""
        activity = self._activity
        if any(
            map(is_cut_off, columns_in(self._watch.suspects.of_route, np.array([row])).tolist())
        ):
            activity.excused[row] = now
        since = now - activity.excused[row]
        return bool(
            since >= 0 and not is_apart(max(since - self._least, 0), activity.gap_mean[row])
        )

    def _is_cut_off(self, suspect: int) -> bool:
        """A host that answers no probes sends none either, and that is told as loss."""
        suspects, watch = self._watch.suspects, self._watch
        rows = suspects.rows_of(np.array([suspect]))
        routes, is_failing = watch.normals.at(rows), watch.loss.tallies.clean[rows] == 0
        is_failing &= routes.active
        heard = np.count_nonzero(is_failing | (watch.time - routes.last_time <= 2 * routes.gap))
        failing = np.count_nonzero(is_failing)
        is_told = failing > 1 or (watch.loss.tallies.member[rows[is_failing]] != NONE).any()
        return bool(suspects.sort[suspect] <= Sort.DEVICE and is_told and failing > heard / 2)

    def _paths_stopped(self, rows: Ints, now: float) -> None:
        """Paths that stop together, as when their prober dies, are one incident."""
        activity = self._activity
        began = float(activity.heard[rows].min())
        gap = float(np.maximum(activity.gap_mean[rows], activity.second_longest[rows] / 2).max())
        rows = np.union1d(rows, self._stopped_with(began, gap, now))
        draft = self._of_paths(rows, now)
        causes = causes_of(Kind.SILENCE, "path", draft.paths or [])
        if incident := self._incident_for(causes, began, gap):
            self._incidents.revise_later(incident, gap, now)
        else:
            incident = self._incidents.begin(draft, [_PATHS_CAUSE, *causes], self._watch.tick)
        activity.silent[rows], activity.incident[rows] = True, incident.number
        self._incidents.add_members(incident, len(rows), now)

    def _of_paths(self, rows: Ints, now: float) -> Alert:
        network, listed = self._network, rows[:MOST_PATHS].tolist()
        columns = dict.fromkeys(column for row in listed for column in network.system.row(row))
        links = plain_links(network.links.names[column] for column in columns)
        paths = list(map(network.label, listed))
        return self._draft(links, paths, now - float(self._activity.heard[rows].min()), now)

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
        rows = rows[self._excuses(rows, now) == Excuse.NONE]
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
