"""The open incidents, and the alert records that tell of them."""

import copy
import hashlib
import math
from itertools import accumulate

import orjson

from pipeline.arrays import Json
from pipeline.engine.entries import number
from pipeline.records.snapshots import SCHEMA

_MOST_CHARACTERS, _LONGEST_NAME = 40_000, 1000  # so that any alert fits in a record


class Incidents:
    """An incident is plain JSON, so that it is saved with the state as it stands."""

    def __init__(self, network: str, accept_after: float, saved: list[Json]) -> None:
        self._network, self._accept_after = network, accept_after
        self.open = copy.deepcopy(saved)
        self._alerts: list[Json] = []

    def begin(
        self, kind: str, links: list[str], change: float, now: float, tick: int, **more: object
    ) -> None:
        # The same samples give the same id, so a replay can be matched with the live run.
        identity = orjson.dumps([self._network, kind, links, tick, "paths" in more])
        incident = {
            "id": hashlib.sha256(identity).hexdigest()[:16],
            "kind": kind,
            "links": links,
            "change": change,
            "started": number(now),
            **more,
        }
        self.open.append(incident)
        self.announce(incident, now)

    def announce(self, incident: Json, now: float) -> None:
        incident |= {"announced": incident["change"], "ts": number(now)}
        self._alerts.append(alert(self._network, incident))

    def end(self, incident: Json, now: float, reason: str) -> None:
        self.open.remove(incident)
        ending = {
            "state": "resolved",
            "ts": number(max(now, incident["ts"] or 0)),
            "reason": reason,
        }
        self._alerts.append(alert(self._network, incident) | ending)

    def accepted_at(self, incident: Json) -> float:
        """When the incident becomes the new normal. An input that is silent never does."""
        lasting = incident["ts"] is not None and (
            incident["kind"] != "silence" or "paths" in incident
        )
        return incident["ts"] + self._accept_after if lasting else math.inf

    def take_alerts(self) -> list[Json]:
        alerts, self._alerts = self._alerts, []
        return alerts


def alert(network: str, incident: Json) -> Json:
    """The incident's `firing` record."""
    paths = {"paths": _first(incident["paths"])} if "paths" in incident else {}
    return {
        "schema": SCHEMA,
        "network": network,
        "id": incident["id"],
        "state": "firing",
        "kind": incident["kind"],
        "links": _first(incident["links"]),
        "change": incident["change"],
        "ts": incident["ts"],
        "started": incident["started"],
        **paths,
    }


def _first(names: list[str]) -> list[str]:
    short = [name[:_LONGEST_NAME] for name in names]
    totals = accumulate(len(name) + 3 for name in short)
    return [name for name, total in zip(short, totals, strict=True) if total <= _MOST_CHARACTERS]
