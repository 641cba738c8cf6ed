"""Keeps one alert active in an Alertmanager for each open incident.

Every snapshot lists the open incidents, so nothing needs saving for a restart. Alertmanager ends
an alert that is not posted again, so each is renewed for as long as it is the last thing known.
"""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import urlsplit

from pipeline.arrays import Json
from pipeline.notify.posting import Receiver, backoff, http_session
from pipeline.notify.sentence import evidence_url, sentence, size
from pipeline.records.names import printable
from pipeline.views.alerts import hurt_traffic, hurt_way, some_of
from pipeline.views.labels import end_labels, inventory_labels
from pipeline.views.places import alert_places

_RENEW_SECONDS = 30.0
_LEASE_SECONDS = 15 * 60.0  # how long an alert outlasts this process
_MOST_LINKS, _MOST_PATHS = 100, 50
_TRAFFIC = ("ip_size", "ip_dscp")

Labels = tuple[tuple[str, str], ...]


class Alertmanager(Receiver):
    name = "Alertmanager"

    def __init__(self, url: str, page: str | None = None) -> None:
        base, self._page = urlsplit(url), page
        super().__init__(base._replace(path=base.path.rstrip("/") + "/api/v2/alerts").geturl())
        self._open: dict[str, dict[Labels, Json]] = {}  # by network
        self._ended: dict[Labels, Json] = {}  # until Alertmanager has been told
        self._changed, self._posting = asyncio.Event(), False

    @property
    def is_behind(self) -> bool:
        has_alerts = bool(self._ended) or any(self._open.values())
        return has_alerts and (self._posting or self._changed.is_set())

    def note_snapshot(self, snapshot: Json) -> None:
        before = self._open.get(snapshot["network"], {})
        now = {_labels(alert): alert for alert in snapshot["alerts"]}
        self._open[snapshot["network"]] = now
        if _without_sizes(now) != _without_sizes(before):
            gone = {labels: alert for labels, alert in before.items() if labels not in now}
            ended = gone | self._ended
            self._ended = {labels: alert for labels, alert in ended.items() if labels not in now}
            self._changed.set()

    def note_alert(self, alert: Json) -> None:
        """Only an incident's last record says why it ended.

        Its links and devices may have other names by now, so what was posted is found by its id.
        """
        if alert["state"] == "resolved":
            active = self._open.get(alert["network"], {})
            posted = [
                labels
                for labels, known in (active | self._ended).items()
                if (known["network"], known["id"]) == (alert["network"], alert["id"])
            ]
            for labels in posted or [_labels(alert)]:
                active.pop(labels, None)
                self._ended[labels] = alert
            self._changed.set()

    async def run(self) -> None:
        failures = 0
        async with http_session() as session:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(backoff(failures) if failures else _RENEW_SECONDS):
                        await self._changed.wait()
                self._changed.clear()
                self._posting, ended = True, dict(self._ended)
                if await self.post(session, self._alerts()):
                    failures += 1
                    continue
                self._posting, failures = False, 0
                self._ended = {
                    labels: alert
                    for labels, alert in self._ended.items()
                    if ended.get(labels) is not alert
                }

    def _alerts(self) -> list[Json]:
        now = time.time()
        active = [entry for alerts in self._open.values() for entry in alerts.items()]
        return [
            *(_posted(*entry, self._page, now, ends=now) for entry in self._ended.items()),
            *(_posted(*entry, self._page, now, ends=now + _LEASE_SECONDS) for entry in active),
        ]


def _without_sizes(alerts: dict[Labels, Json]) -> dict[Labels, Json]:
    """A size moves with every snapshot, so it waits for the next renewal."""
    return {labels: alert | {"change": None, "peak": None} for labels, alert in alerts.items()}


def _labels(alert: Json) -> Labels:
    """Alertmanager knows an alert by these, so nothing that drifts, like its size, is one."""
    is_silence = alert["kind"] == "silence"
    links = sorted(alert["links"])[:_MOST_LINKS]
    return (
        ("alertname", "SakProbesSilent" if is_silence else "SakLinkFault"),
        ("severity", "ticket" if is_silence else "page"),
        ("network", alert["network"]),
        ("kind", alert["kind"]),
        ("incident", alert["id"]),
        *(("link" if n == 1 else f"link_{n}", link) for n, link in enumerate(links, 1)),
        *_place_labels(alert).items(),
        *((name, str(alert[name])) for name in _TRAFFIC if alert.get(name) is not None),
    )


def _place_labels(alert: Json) -> dict[str, str]:
    # In the order of the names, so that a cable's ends do not swap when the links do.
    places = alert_places(alert | {"links": sorted(alert["links"])})
    if device := alert.get("device"):
        labels, devices = {"device": device}, [device]
    else:
        labels = end_labels(places[0]) if len(places) == 1 else {}
        ends = (end for place in places for end in (place.start, place.end))
        devices = sorted({end.device for end in ends if end.device})
    if scope := alert.get("scope"):
        labels["scope"] = scope
    values: dict[str, set[str]] = {}
    for device in devices:
        for column, value in (alert.get("labels") or {}).get(device, {}).items():
            values.setdefault(column, set()).add(value)
    columns = {column: ",".join(sorted(filter(None, each))) for column, each in values.items()}
    return labels | ({"devices": ",".join(devices)} if devices else {}) | inventory_labels(columns)


def _posted(labels: Labels, alert: Json, page: str | None, now: float, ends: float) -> Json:
    annotations = {
        "summary": sentence(alert),
        "size": size(alert),
        "peak": alert.get("peak") and size(alert, "peak"),
        "paths": printable(some_of(alert.get("paths", []), _MOST_PATHS)),
        "direction": printable(hurt_way(alert)),
        "traffic": hurt_traffic(alert),
        "reason": alert.get("reason"),
    }
    return {
        "labels": dict(labels),
        "annotations": {name: text for name, text in annotations.items() if text},
        "startsAt": datetime.fromtimestamp(min(alert["started"] or now, now), UTC),
        "endsAt": datetime.fromtimestamp(ends, UTC),
        **({"generatorURL": evidence_url(page, alert)} if page else {}),
    }
