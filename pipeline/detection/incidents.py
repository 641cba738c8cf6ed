"""The open incidents, and the alerts that tell of them."""

import hashlib
import math
from dataclasses import asdict, dataclass, replace
from typing import Self

import orjson

from pipeline.arrays import Json
from pipeline.records.alerts import Alert, Kind, Reason
from pipeline.records.json_values import number


@dataclass(eq=False)
class Incident:
    id: str
    kind: Kind
    links: list[str]
    change: float  # its size now
    started: float | None
    announced: float = 0.0  # its size in the last firing alert
    ts: float | None = None  # of that alert
    paths: list[str] | None = None  # those that fell silent
    waiting: dict[str, None] | None = None  # those of them that still are

    @classmethod
    def load(cls, saved: Json) -> Self:
        incident = cls(**saved)
        waiting = None if incident.waiting is None else dict(incident.waiting)
        return replace(incident, kind=Kind(incident.kind), waiting=waiting)

    def saved(self) -> Json:
        return asdict(self)

    @property
    def is_silent_input(self) -> bool:
        """Whether nothing at all is coming in, as opposed to some paths being quiet."""
        return self.kind is Kind.SILENCE and self.paths is None

    def alert(self, network: str) -> Alert:
        """Its latest firing alert."""
        return Alert(
            network, self.id, self.kind, self.links, self.paths, self.change, self.ts, self.started
        )


class Incidents:
    def __init__(self, network: str, accept_after: float, saved: list[Json]) -> None:
        self._network, self._accept_after = network, accept_after
        self.open = [Incident.load(incident) for incident in saved]
        self._alerts: list[Alert] = []

    def of_kind(self, kind: Kind) -> list[Incident]:
        return [incident for incident in self.open if incident.kind is kind]

    def begin(
        self,
        kind: Kind,
        links: list[str],
        change: float,
        now: float,
        tick: int,
        paths: list[str] | None = None,
    ) -> None:
        # The same samples give the same id, so a replay can be matched with the live run.
        identity = orjson.dumps([self._network, kind, links, tick, paths is not None])
        digest = hashlib.sha256(identity).hexdigest()[:16]
        incident = Incident(digest, kind, links, change, number(now))
        if paths is not None:
            incident.paths, incident.waiting = paths, dict.fromkeys(paths)
        self.open.append(incident)
        self.announce(incident, now)

    def announce(self, incident: Incident, now: float) -> None:
        incident.announced, incident.ts = incident.change, number(now)
        self._alerts.append(incident.alert(self._network))

    def end(self, incident: Incident, now: float, reason: Reason) -> None:
        self.open.remove(incident)
        ts = number(max(now, incident.ts or 0))
        self._alerts.append(replace(incident.alert(self._network), ts=ts, reason=reason))

    def accepted_at(self, incident: Incident) -> float:
        """When the incident becomes the new normal. An input that is silent never does."""
        if incident.ts is None or incident.is_silent_input:
            return math.inf
        return incident.ts + self._accept_after

    def take_alerts(self) -> list[Json]:
        alerts, self._alerts = self._alerts, []
        return [alert.record() for alert in alerts]
