"""Keeps one alert active in an Alertmanager for each open incident.

Every snapshot lists the open incidents, so nothing needs saving for a restart. Alertmanager ends
an alert that is not posted again, so each is renewed for as long as it is the last thing known.
"""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohttp import ClientSession

from pipeline.arrays import Json
from pipeline.notify.posting import Failure, Receiver, http_session
from pipeline.notify.sentence import evidence_url, sentence, size
from pipeline.records.names import printable
from pipeline.views.alerts import hurt_traffic, hurt_way, some_of
from pipeline.views.labels import end_labels, inventory_labels
from pipeline.views.places import alert_places

_RENEW_SECONDS = 30.0
_LEASE_SECONDS = 15 * 60.0  # how long an alert outlasts this process
_SKEW_SECONDS = 2.0  # by which an end is dated back, in case our clock is ahead
_MOST_LINKS, _MOST_PATHS = 100, 50
_TRAFFIC = ("ip_size", "ip_dscp")

Labels = tuple[tuple[str, str], ...]


class _End(NamedTuple):
    alert: Json
    when: float


class Alertmanager(Receiver):
    def __init__(self, url: str, page: str | None = None, name: str = "Alertmanager") -> None:
        self.name = name
        base, self._page = urlsplit(url), page
        super().__init__(base._replace(path=base.path.rstrip("/") + "/api/v2/alerts").geturl())
        self._open: dict[str, dict[Labels, Json]] = {}  # by network
        self._ended: dict[Labels, _End] = {}  # sent again, until the lease would have run out
        self._refused: set[Labels] = set()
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
            for labels in before.keys() - now.keys():
                self._end(labels, before[labels])
            self._ended = {labels: end for labels, end in self._ended.items() if labels not in now}
            self._changed.set()

    def note_alert(self, alert: Json) -> None:
        """Only an incident's last record says why it ended.

        Its links and devices may have other names by now, so what was posted is found by its id.
        """
        if alert["state"] == "resolved":
            active = self._open.get(alert["network"], {})
            ended = {labels: end.alert for labels, end in self._ended.items()}
            posted = [
                labels
                for labels, known in (active | ended).items()
                if (known["network"], known["id"]) == (alert["network"], alert["id"])
            ]
            for labels in posted or [_labels(alert)]:
                active.pop(labels, None)
                self._end(labels, alert)
            self._changed.set()

    async def run(self) -> None:
        failures, wait = 0, _RENEW_SECONDS
        async with http_session() as session:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait):
                        await self._changed.wait()
                self._changed.clear()
                self._posting = True
                if failure := await self._post_all(session, self._alerts()):
                    failures, wait = failures + 1, 0
                    await asyncio.sleep(failure.wait(failures))
                    continue
                self._posting, failures = False, 0
                # Soon at first, and then ever more seldom.
                latest = max((end.when for end in self._ended.values()), default=0)
                wait = min(max(time.time() - latest, 0) / 2, _RENEW_SECONDS)

    async def _post_all(self, session: ClientSession, alerts: list[Json]) -> Failure | None:
        """One bad alert makes it refuse a whole post, so a refused post is halved."""
        failure = await self.post(session, alerts)
        if not (failure and failure.is_about_the_body and alerts):
            return failure
        if len(alerts) == 1:
            self.give_up(alerts[0], failure)
            self._refused.add(tuple(alerts[0]["labels"].items()))
            return None
        first, rest = alerts[: len(alerts) // 2], alerts[len(alerts) // 2 :]
        return await self._post_all(session, first) or await self._post_all(session, rest)

    def _alerts(self) -> list[Json]:
        now = time.time()
        if self.failure is None:
            ended = self._ended.items()
            self._ended = {key: end for key, end in ended if now - end.when < _LEASE_SECONDS}
        due = dict(self._ended)
        for alerts in self._open.values():
            due |= {labels: _End(alert, now + _LEASE_SECONDS) for labels, alert in alerts.items()}
        self._refused &= due.keys()
        return [
            _posted(labels, alert, self._page, now, ends)
            for labels, (alert, ends) in due.items()
            if labels not in self._refused
        ]

    def _end(self, labels: Labels, alert: Json) -> None:
        """It keeps its first time. An end that is in Alertmanager's future would be ignored."""
        before = self._ended.get(labels)
        self._ended[labels] = _End(alert, before.when if before else time.time() - _SKEW_SECONDS)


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
        *([("links", ",".join(links))] if links else []),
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
        "startsAt": datetime.fromtimestamp(min(alert["started"] or now, now, ends), UTC),
        "endsAt": datetime.fromtimestamp(ends, UTC),
        **({"generatorURL": evidence_url(page, alert)} if page else {}),
    }
