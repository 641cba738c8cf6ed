"""What the page shows of one network: the latest snapshot, the history, and the alerts."""

from collections import deque
from collections.abc import Iterable
from typing import Literal, Protocol

from pipeline.arrays import Json
from pipeline.network.names import is_address, unmarked
from pipeline.views.alerts import hurt_traffic, hurt_way, scope_sides
from pipeline.views.blocked import blocked_lines
from pipeline.views.cables import Ends, cable_numbers, link_ends
from pipeline.views.groups import joined_rows
from pipeline.views.layout import arrange
from pipeline.views.paths import misfits, unplaced_loss
from pipeline.views.places import Place, alert_places, far_end_label, has_devices, row_places
from pipeline.views.remarks import unlisted_remark
from pipeline.views.trouble import alerting_extras, is_extra

MOST_LINKS = 50_000
MOST_ALERTS = 2000
_PAST_INCIDENTS_IN_VIEW, _MOST_PAST_ALERTS = 20, 10_000
Kind = Literal["link", "path"]


class Past(Protocol):
    """What is asked of a `History`."""

    def since(self) -> float | None: ...
    def intervals(
        self, kind: Kind, name: str, since: float, until: float, points: int
    ) -> list[Json] | None: ...
    def in_columns(self, kind: Kind, name: str, latest: Json | None) -> Json: ...
    def limit_reached(self, kind: Kind) -> int | None: ...
    def alerts(self, since: float | None, firing: bool | None, most: int = ...) -> list[Json]: ...
    def for_report(self, links: Iterable[str], paths: Iterable[str]) -> Json: ...


class Board:
    def __init__(self, history: Past) -> None:
        self.history = history
        self.snapshot: Json | None = None
        self.alerts: deque[Json] = deque(maxlen=MOST_ALERTS)
        self._drawn: tuple[tuple[list[Ends], set[str]] | None, Json] = None, {}

    def add_alerts(self, alerts: list[Json]) -> None:
        self.alerts += alerts

    def add_missed_alerts(self, alerts: list[Json]) -> None:
        """A stretch of another owner's, which may overlap those that are here."""
        told = {(alert["id"], alert["state"], alert["ts"]) for alert in alerts}
        own = [a for a in self.alerts if (a["id"], a["state"], a["ts"]) not in told]
        first = min((alert["ts"] or 0 for alert in alerts), default=0)
        older = sum((alert["ts"] or 0) < first for alert in own)
        self.alerts = deque([*own[:older], *alerts, *own[older:]], MOST_ALERTS)

    def add(self, snapshot: Json) -> None:
        self.snapshot = snapshot

    def shows(self, kind: Kind, name: str) -> bool:
        snapshot = self.snapshot or {"links": []}
        links = list(snapshot["links"])
        rows = links + _groups_shown(snapshot, links) if kind == "link" else snapshot.get("paths")
        return any(row[kind] == name for row in rows or ())

    def view(self) -> Json:
        """Everything but the history."""
        snapshot = self.snapshot or {"links": [], "alerts": []}
        links = snapshot["links"][:MOST_LINKS]
        groups = _groups_shown(snapshot, links)
        nodes, alerts = snapshot.get("nodes"), list(self.alerts)
        known = {alert["id"] for alert in alerts}
        # An incident from before a restart is known only from the snapshot.
        alerts = [alert for alert in snapshot["alerts"] if alert["id"] not in known] + alerts
        # A snapshot repeats an open incident's latest record, with its size at present.
        present = {(each["id"], each["state"], each["ts"]): each for each in snapshot["alerts"]}
        alerts = [present.get((each["id"], each["state"], each["ts"]), each) for each in alerts]
        ended = list(dict.fromkeys(each["id"] for each in alerts if each["state"] != "firing"))
        older = set(ended[:-_PAST_INCIDENTS_IN_VIEW])
        return {
            "snapshot": snapshot | {"links": links, "moments": None},
            "groups": groups,
            "misfits": misfits(snapshot),
            "unplaced_loss": unplaced_loss(snapshot),
            "since": self.history.since(),
            "total": len(snapshot["links"]),
            "unlisted": unlisted_remark(snapshot),
            "blocked": blocked_lines(snapshot),
            "extras": [link["link"] for link in links if is_extra(link)],
            "alerting_extras": alerting_extras(snapshot),
            "places": _places_of_rows(links, groups) if has_devices(snapshot) else [],
            "far_ends": [far_end_label(link["link"], nodes) for link in links] if nodes else [],
            "alerts": [_with_words(alert) for alert in alerts if alert["id"] not in older],
            "has_older": bool(older) or len(self.alerts) == MOST_ALERTS,
            **self._map(snapshot, links),
        }

    def past_alerts(self) -> list[Json]:
        """The records of the incidents that have ended, far beyond those that the view has."""
        alerts = self.history.alerts(None, None, _MOST_PAST_ALERTS)
        ended = {alert["id"] for alert in alerts if alert["state"] != "firing"}
        return [_with_words(alert) for alert in alerts if alert["id"] in ended]

    def _map(self, snapshot: Json, links: list[Json]) -> Json:
        ends = link_ends(links, snapshot.get("paths", []))
        hosts = {device["name"] for device in snapshot.get("devices", ()) if device["host"]}
        network, drawn = ([pair for pair in ends if pair], hosts), self._drawn
        if network != drawn[0]:
            drawn = self._drawn = network, arrange(*network) | {"short": _short_names(network[0])}
        return {"ends": ends, "cables": cable_numbers(links, ends)} | drawn[1]


def _short_names(edges: list[Ends]) -> list[tuple[str, str]]:
    """A private address is named with its source, which the map shows anyway."""
    names = {node for edge in edges for node in edge if isinstance(node, str)}
    return [(n, unmarked(n)) for n in sorted(names) if unmarked(n) != n and is_address(n)]


def _places_of_rows(links: list[Json], groups: list[Json]) -> list[list[Json]]:
    by_name = {link["link"]: link for link in links}
    return [_worded(row_places(row, by_name)) for row in links + groups]


def _with_words(alert: Json) -> Json:
    return alert | {
        "worded": _worded(alert_places(alert)),
        "sides": scope_sides(alert),
        "way": hurt_way(alert),
        "traffic": hurt_traffic(alert),
    }


def _worded(places: list[Place]) -> list[Json]:
    """The words stay apart, so that the page can keep a name from reordering its line."""
    return [{"words": place.words(), "links": place.links} for place in places]


def _groups_shown(snapshot: Json, links: list[Json]) -> list[Json]:
    shown = {link["link"] for link in links}
    groups = [group for group in snapshot.get("groups", ()) if shown.issuperset(group["links"])]
    return joined_rows({"links": links, "groups": groups})
