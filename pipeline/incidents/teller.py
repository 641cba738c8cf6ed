"""Gives each fault its incident, and says when an incident is worth another record."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Ints
from pipeline.detection.faults import Blame
from pipeline.detection.follow import further_rise, share_of
from pipeline.detection.review import Finding
from pipeline.detection.watch import Signal, Watch
from pipeline.incidents.cases import Cases
from pipeline.incidents.direction import hurt_lanes
from pipeline.incidents.grouping import Trouble, combined, groups_of
from pipeline.incidents.life_cycle import MOST_CAUSES, Ending, Incident, Incidents, causes_of
from pipeline.incidents.matching import Matches
from pipeline.network.chart import LinkKind
from pipeline.network.lanes import Lane
from pipeline.network.traffic import in_common, plain_links
from pipeline.records.alerts import MOST_PATHS, Alert, Reason
from pipeline.records.json_values import number
from pipeline.records.probes import Traffic
from pipeline.timing.tuning import MISSED_TURNS


class _Place(NamedTuple):
    """Where an incident is, as its alerts say it."""

    links: list[str]
    is_turned: bool | None
    device: str | None
    scope: str | None
    traffic: Traffic


class Teller:
    def __init__(self, watch: Watch, signal: Signal, incidents: Incidents) -> None:
        self._network, self._watch, self._signal = watch.network, watch, signal
        self._incidents, self._cases = incidents, Cases(watch, signal)

    def size_of(self, slot: int) -> float:
        size = float(self._signal.faults.size[slot])
        return size if self._signal is self._watch.delay else share_of(size)

    def note_change(self, slot: int) -> None:
        """Call it before the fault's mark moves. After a long lull, a rise is news again."""
        faults = self._signal.faults
        if self._watch.time - faults.since[slot] > self._watch.tuned.recurrence:
            incident = self._incidents.open[faults.incident[slot]]
            incident.announced = min(incident.announced, float(faults.mark[slot]))

    def tell(self, matches: Matches, slots: list[int], now: float) -> None:
        """The new faults have these slots, and no incident yet."""
        if not slots:
            return
        faults, incidents = self._signal.faults, self._incidents
        gone_for = {slot: gone for slot, (_, gone) in zip(slots, matches.new, strict=True)}
        rows = self._signal.members.by_slot(np.array([*faults.in_use(), *slots]))
        rows = {slot: own for slot, own in rows.items() if len(own)}
        inherited: set[int] = set()
        for group in self._groups(rows, matches.pending):
            if not (new := [slot for slot in group if slot in gone_for]):
                continue
            earlier = {int(faults.incident[old]) for slot in new for old in gone_for[slot]}
            numbers = {int(faults.incident[slot]) for slot in group} - {0} | earlier - inherited
            own = {slot: rows[slot] for slot in group}
            causes = self._causes(own)
            held = [each for each in incidents.with_cause(causes) if each.ending]
            known = (
                [each for n, each in incidents.open.items() if n in numbers] if numbers else held
            )
            if known:
                incident = known[0]
            else:
                draft = self._draft(own, now, None)
                incident = incidents.begin(draft, causes, self._watch.tick)
            inherited.add(incident.number)
            for slot in (slot for slot in group if faults.incident[slot] != incident.number):
                incidents.add_members(incident, 1, now)
                self.end(np.array([slot] if faults.incident[slot] else [], int), now, Reason.MERGED)
                faults.incident[slot] = incident.number
            incidents.add_causes(incident, causes)

    def retell(self, slots: Ints, now: float) -> None:
        """At once if their incidents have grown or moved. Paths come and go, so they can wait."""
        numbers = np.unique(self._signal.faults.incident[slots])
        for incident, rows in self._with_rows(numbers[numbers != 0]):
            told, place, tuned = incident.told, self._place(rows, incident), self._watch.tuned
            further = further_rise(incident.announced, self._signal.least, tuned)
            has_moved = (place.device or told.device, place.scope) != (told.device, told.scope)
            # What is left of a fault as it ends can look like another place, so that waits too.
            has_moved = has_moved and len(self._paths(rows)) >= len(told.paths or ())
            has_spread = set(place.links) - set(told.links) and not place.device
            has_spread = has_spread or told.is_turned not in (None, place.is_turned)
            has_spread = has_spread or place.traffic != (told.ip_size, told.ip_dscp)
            if has_moved or has_spread or self._size(rows) >= further:
                self._announce(incident, rows, now)
            elif self._differs(incident, rows):
                self._revise_later(incident, rows, now)

    def revise(self, incidents: list[Incident], now: float) -> None:
        for incident, rows in self._with_rows(np.array([each.number for each in incidents], int)):
            if self._differs(incident, rows):
                self._announce(incident, rows, now)

    def current(self) -> Iterator[tuple[int, float, float]]:
        """Each incident's number, its size now and its peak."""
        for incident, rows in self._with_rows(
            np.unique(self._signal.faults.incident[self._signal.faults.in_use()])
        ):
            yield incident.number, self._size(rows), self._peak(rows, incident)

    def end(self, slots: Ints, now: float, reason: Reason) -> None:
        """These faults leave their incidents."""
        faults, going_on = self._signal.faults, []
        for slot in slots.tolist():
            incident = self._incidents.open[faults.incident[slot]]
            faults.incident[slot], ending = 0, Ending(reason, number(now))
            if reason is Reason.RECOVERED:
                ended = number(self._watch.on_clock(faults.calm_from[slot], now))
                ending = Ending(reason, ended, max(float(faults.calm_level[slot]), 0.0))
            incident.peak = max(incident.peak, float(faults.peak[slot]))
            self._incidents.drop_members(incident, 1, now, ending)
            going_on.append(incident.number)
        if reason is not Reason.MERGED:
            for incident, rows in self._with_rows(np.unique(going_on).astype(int)):
                self._revise_later(incident, rows, now)

    def _groups(self, rows: dict[int, Ints], pending: list[Finding]) -> list[list[int]]:
        faults, gaps, time = self._signal.faults, self._watch.normals.gap, self._watch.time
        troubles = [
            Trouble(
                self._signal.blames[slot], faults.onset[slot], faults.opened[slot], gaps[own[0]]
            )
            for slot, own in rows.items()
        ]
        troubles += [
            Trouble(f.blame, f.onset, time, gaps[f.rows[0]]) for f in pending if f.blame.place
        ]
        groups = defaultdict(list)
        numbers = groups_of(troubles, self._network.chart, self._watch.tuned.shared_by)
        for slot, group in zip(rows, numbers, strict=False):
            groups[group].append(slot)
        return list(groups.values())

    def _with_rows(self, numbers: Ints) -> Iterator[tuple[Incident, dict[int, Ints]]]:
        """Those of these incidents that have faults, with the rows of each fault."""
        if not len(numbers):
            return
        faults = self._signal.faults
        own: defaultdict[int, dict[int, Ints]] = defaultdict(dict)
        slots = np.flatnonzero(np.isin(faults.incident, numbers))
        for slot, rows in self._signal.members.by_slot(slots).items():
            if len(rows):
                own[int(faults.incident[slot])][slot] = rows
        yield from ((self._incidents.open[number], rows) for number, rows in own.items())

    def _blame(self, rows: dict[int, Ints]) -> Blame:
        blames = [self._signal.blames[slot] for slot in rows]
        if len(blames) == 1:
            return blames[0]
        return combined(blames, self._network.chart, self._watch.tuned.shared_by)

    def _place(self, rows: dict[int, Ints], incident: Incident | None) -> _Place:
        blame, routes = self._blame(rows), self._network.routes.names
        traffic = in_common(routes[row] for own in rows.values() for row in own)
        if blame.device or blame.scope:
            return _Place(plain_links(blame.links), None, blame.device, blame.scope, traffic)
        told = _lanes_of(incident.told) if incident else set()
        lanes = {
            lane: None
            for slot, own in rows.items()
            for lane in hurt_lanes(self._watch, self._signal, slot, own, told)
        }
        links, is_turned = list(dict.fromkeys(lane.link for lane in lanes)), None
        if len(lanes) == 1 and self._network.chart.place(links[0]).kind is LinkKind.CABLE:
            is_turned = min(lanes).is_turned
        return _Place(links, is_turned, None, None, traffic)

    def _size(self, rows: dict[int, Ints]) -> float:
        total = sum(self.size_of(slot) * len(own) for slot, own in rows.items())
        return total / sum(map(len, rows.values()))

    def _peak(self, rows: dict[int, Ints], incident: Incident | None) -> float:
        peaks = (float(self._signal.faults.peak[slot]) for slot in rows)
        return max(incident.peak if incident else 0.0, self._size(rows), *peaks)

    def _paths(self, rows: dict[int, Ints]) -> Ints:
        return np.unique(np.concatenate(list(rows.values())))

    def _causes(self, rows: dict[int, Ints]) -> list[str]:
        kind, blame = self._signal.kind, self._blame(rows)
        if blame.device:  # and not its links, which it shares with its neighbours
            return causes_of(kind, "host", [blame.device])
        if blame.links:
            return causes_of(kind, "link", list(blame.links))
        paths = [self._network.label(row) for row in self._paths(rows)[:MOST_CAUSES].tolist()]
        return causes_of(kind, "path", paths)

    def _differs(self, incident: Incident, rows: dict[int, Ints]) -> bool:
        told, place = incident.told, self._place(rows, incident)
        paths = {self._network.label(row) for row in self._paths(rows)[:MOST_PATHS].tolist()}
        is_same = (set(place.links), place.device) == (set(told.links), told.device)
        return not is_same or place.is_turned != told.is_turned or paths != set(told.paths or ())

    def _revise_later(self, incident: Incident, rows: dict[int, Ints], now: float) -> None:
        gap = float(self._watch.normals.gap[self._paths(rows)].max())
        self._incidents.revise_later(incident, gap, now)

    def _announce(self, incident: Incident, rows: dict[int, Ints], now: float) -> None:
        self._incidents.announce(incident, self._draft(rows, now, incident))

    def _draft(self, rows: dict[int, Ints], now: float, incident: Incident | None) -> Alert:
        """An alert with no id yet."""
        watch, faults, place = self._watch, self._signal.faults, self._place(rows, incident)
        hurt, slots = self._paths(rows), list(rows)
        since = min(
            faults.since[slots].max(), watch.time - MISSED_TURNS * watch.normals.gap[hurt[0]]
        )
        since = max(since, faults.onset[slots].min())
        began = watch.on_clock(faults.onset[slots].min(), now)
        paths, case = self._cases.of(hurt, since, began)
        what = self._incidents.network, "", self._signal.kind, place.links, paths
        alert = Alert(*what, self._size(rows), number(now), number(now), case)
        return replace(
            alert,
            device=place.device,
            scope=place.scope,
            peak=self._peak(rows, incident),
            is_turned=place.is_turned,
            **place.traffic.fields(),
        )


def _lanes_of(alert: Alert) -> set[Lane]:
    turns = (False, True) if alert.is_turned is None else (alert.is_turned,)
    return {Lane(link, is_turned) for link in alert.links for is_turned in turns}
