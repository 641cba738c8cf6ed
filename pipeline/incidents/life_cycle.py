"""The open incidents, and the alerts that tell of them.

An incident has members: faults, or silent routes. It is calm when the last of them has ended. If
its cause has come back twice, it is then held open a while, so that flapping stays one incident.
"""

import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import orjson

from pipeline.arrays import Json
from pipeline.detection.parameters import Parameters
from pipeline.incidents.timers import Timers
from pipeline.records.alerts import Alert, Kind, Reason
from pipeline.records.json_values import number
from pipeline.timing.tuning import MISSED_TURNS, TOGETHER_SECONDS

_MAY_RETURN = (Reason.RECOVERED, Reason.REROUTED)
MOST_CAUSES = 100  # of one sort, for one incident


class Relapses(NamedTuple):
    """How a cause has come back so far."""

    times: int = 0
    longest_pause: float = 0.0

    def after(self, pause: float) -> "Relapses":
        return Relapses(self.times + 1, max(self.longest_pause, pause, TOGETHER_SECONDS))

    def hold(self, tuned: Parameters) -> float:
        pauses = tuned.hold_pauses * max(self.times - 1, 0)  # twice may be chance
        return min(pauses * self.longest_pause, tuned.recurrence)


class Ending(NamedTuple):
    reason: Reason
    ended: float | None  # when the trouble itself did
    rise: float | None = None  # what is left of it, where that was measured


@dataclass(eq=False)
class Incident:
    told: Alert  # its latest firing alert
    causes: list[str]  # names by which a later fault is known to be the same trouble
    members: int = 0
    relapses: Relapses = field(default_factory=Relapses)
    revise_at: float | None = None  # when to see whether it still has the paths that were told
    calm_since: float | None = None
    ending: Ending | None = None  # while it is calm
    announced: float = 0.0  # the largest size that has been told
    peak: float = 0.0
    ended: float = 0.0  # when the last of its members to recover did

    @classmethod
    def load(cls, saved: Json) -> Self:
        incident = replace(cls(**saved), told=Alert.load(saved["told"]))
        incident.causes, incident.relapses = list(incident.causes), Relapses(*incident.relapses)
        incident.announced = saved.get("announced", incident.told.change)
        if ending := saved["ending"]:  # format 2 has only the reason and the rise
            ended = ending[1] if len(ending) > 2 else incident.calm_since
            incident.ending = Ending(Reason(ending[0]), ended, ending[-1])
        return incident

    def saved(self) -> Json:
        plain = {"relapses": tuple(self.relapses), "ending": self.ending and tuple(self.ending)}
        return vars(self) | plain | {"told": self.told.saved()}

    @property
    def number(self) -> int:
        """Its id, as tables hold it."""
        return int(self.told.id[:15], 16) + 1

    @property
    def is_silent_input(self) -> bool:
        """Whether nothing at all is coming in, as opposed to some paths being quiet."""
        return self.told.kind is Kind.SILENCE and self.told.paths is None


class Incidents:
    def __init__(self, network: str, saved: list[Json], ended: Json, tuned: Parameters) -> None:
        self.network, self._tuned = network, tuned
        self.open: dict[int, Incident] = {}
        self._by_cause: dict[str, list[Incident]] = {}
        self._held = Timers()  # when each calm incident will end
        self._revisions = Timers()
        # For each cause that ended lately, the oldest first: when, and its relapses.
        self._ended = {cause: (when, Relapses(*rest)) for cause, (when, *rest) in ended.items()}
        self._alerts: list[Alert] = []
        for incident in map(Incident.load, saved):
            self.adopt(incident)

    def saved(self) -> tuple[list[Json], Json]:
        ended = {cause: [when, *relapses] for cause, (when, relapses) in self._ended.items()}
        return [incident.saved() for incident in self.open.values()], ended

    def adopt(self, incident: Incident) -> None:
        self.open[incident.number] = incident
        for cause in incident.causes:
            self._by_cause.setdefault(cause, []).append(incident)
        if incident.revise_at is not None:
            self._revisions.set(incident.number, incident.revise_at)
        if incident.calm_since is not None:
            self._held.set(incident.number, incident.calm_since + self._hold(incident))

    def with_cause(self, causes: list[str]) -> list[Incident]:
        found = {each.number: each for cause in causes for each in self._by_cause.get(cause, ())}
        return [found[number] for number in sorted(found)]

    def begin(self, draft: Alert, causes: list[str], tick: int) -> Incident:
        """`draft` lacks only its id."""
        # The same samples give the same id, so a replay can be matched with the live run.
        identity = orjson.dumps([self.network, draft.kind, causes, tick])
        told = replace(draft, id=hashlib.sha256(identity).hexdigest()[:16], started=draft.ts)
        incident = Incident(told, causes, announced=told.change)
        earlier = [self._ended[cause] for cause in causes if cause in self._ended]
        if earlier and draft.ts is not None:
            when, relapses = max(earlier)
            if (pause := draft.ts - when) < self._tuned.recurrence:
                incident.relapses = relapses.after(pause)
        self.adopt(incident)
        self._alerts.append(told)
        return incident

    def announce(self, incident: Incident, draft: Alert) -> None:
        before = incident.told
        case = draft.case and before.case and replace(draft.case, began=before.case.began)
        incident.told = replace(
            draft, id=before.id, started=before.started, case=case or draft.case
        )
        incident.announced = max(incident.announced, draft.change)
        incident.peak = max(incident.peak, draft.peak or 0.0)
        self._alerts.append(incident.told)

    def add_causes(self, incident: Incident, causes: list[str]) -> None:
        room = max(2 * MOST_CAUSES - len(incident.causes), 0)
        for cause in [cause for cause in causes if cause not in incident.causes][:room]:
            incident.causes = [*incident.causes, cause]
            self._by_cause.setdefault(cause, []).append(incident)

    def repeat(self, incident: Incident, now: float) -> None:
        self.announce(incident, replace(incident.told, ts=number(max(now, incident.told.ts or 0))))

    def rename_links(self, new_names: dict[str, str]) -> None:
        for incident in self.open.values():
            links = [new_names.get(link, link) for link in incident.told.links]
            incident.told = replace(incident.told, links=links)

    def add_members(self, incident: Incident, count: int, now: float) -> None:
        incident.members += count
        if incident.calm_since is not None:
            incident.relapses = incident.relapses.after(now - incident.calm_since)
            incident.calm_since = incident.ending = None
            self._held.cancel(incident.number)

    def drop_members(self, incident: Incident, count: int, now: float, ending: Ending) -> None:
        incident.members -= count
        if ending.reason is Reason.RECOVERED and ending.ended is not None:
            incident.ended = max(incident.ended, ending.ended)
            ending = ending._replace(ended=incident.ended)
        if incident.members > 0:
            return
        incident.ending = ending
        if ending.reason in _MAY_RETURN and self._hold(incident) > 0:
            incident.calm_since = now
            self._held.set(incident.number, now + self._hold(incident))
        else:
            self._end(incident, now)

    def revise_later(self, incident: Incident, gap: float, now: float) -> None:
        when = now + 2 * (TOGETHER_SECONDS + MISSED_TURNS * gap)
        # One that flaps would be revised without end.
        if incident.revise_at is None and not (math.isnan(when) or self._hold(incident)):
            incident.revise_at = float(when)
            self._revisions.set(incident.number, when)

    def take_revisions(self, now: float) -> list[Incident]:
        due = [self.open[key] for key in self._revisions.take(now)]
        for incident in due:
            incident.revise_at = None
        return [incident for incident in due if incident.members]

    def next_due(self) -> float:
        return min(self._held.next_due(), self._revisions.next_due())

    def end_held(self, now: float) -> None:
        for held in self._held.take(now):
            self._end(self.open[held], now)

    def take_alerts(self) -> list[Json]:
        alerts, self._alerts = self._alerts, []
        return [alert.record() for alert in alerts]

    def _end(self, incident: Incident, now: float) -> None:
        assert incident.ending
        (reason, ended, rise), told = incident.ending, incident.told
        rise = told.change if rise is None else rise
        del self.open[incident.number]
        self._revisions.cancel(incident.number)
        for cause in incident.causes:
            self._by_cause[cause].remove(incident)
            if not self._by_cause[cause]:
                del self._by_cause[cause]
        if reason in _MAY_RETURN and not math.isnan(now):
            self._remember(incident, now)
        case = told.case and told.case.ended(told.kind, rise)
        ts = number(max(now, told.ts or 0))
        peak = told.peak and max(told.peak, incident.peak)
        last = replace(told, ts=ts, change=rise, reason=reason, case=case, peak=peak, ended=ended)
        self._alerts.append(last)

    def _hold(self, incident: Incident) -> float:
        return incident.relapses.hold(self._tuned)

    def _remember(self, incident: Incident, now: float) -> None:
        for cause in incident.causes:
            self._ended.pop(cause, None)
            self._ended[cause] = incident.calm_since or now, incident.relapses
        while self._ended:
            cause, (when, _) = next(iter(self._ended.items()))
            if now - when < self._tuned.recurrence:
                break
            del self._ended[cause]


def causes_of(kind: Kind, what: str, names: list[str]) -> list[str]:
    return [f"{kind} {what} {name}" for name in names[:MOST_CAUSES]]
