"""The service's page, metrics and notifiers, run in a thread beside a replay."""

import asyncio
import logging
import time
from argparse import Namespace
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from threading import Thread
from typing import Self

from pipeline.arrays import Json
from pipeline.cli.notifiers import alertmanager_from, webhooks_from
from pipeline.errors import SakError
from pipeline.notify.alertmanager import Alertmanager
from pipeline.web.site import Site
from pipeline.notify.webhooks import Queued
from pipeline.runtime.status import NetworkStatus, Status
from pipeline.tasks import first_to_finish
from pipeline.views.board import Board

log = logging.getLogger(__name__)

_LAST_POSTS_SECONDS = 10.0


class _News:
    """What a followed log already holds is history. Of that, only open incidents are news."""

    def __init__(self, history_ends: float | None) -> None:
        self._history_ends = history_ends
        self._untold: dict[str, Json] = {}
        self._told: set[str] = set()

    def is_history(self, ts: float | None) -> bool:
        return self._history_ends is not None and (ts or 0) < self._history_ends

    def among(self, alerts: list[Json]) -> list[Json]:
        news = []
        for alert in alerts:
            if alert["id"] in self._told or not self.is_history(alert["ts"]):
                news += [*self.still_open(), alert]
            elif alert["state"] == "firing":
                self._untold[alert["id"]] = alert
            else:
                self._untold.pop(alert["id"], None)
        return news

    def still_open(self) -> list[Json]:
        untold, self._untold = self._untold, {}
        self._told.update(untold)
        return list(untold.values())


class Outlets:
    """Call its methods from the replay's thread."""

    def __init__(self, arguments: Namespace, name: str, board: Board | None, notify: bool) -> None:
        self._address, self._network = arguments.http, NetworkStatus()
        self._status = Status({name: self._network}, trouble=None)
        self._site = board and Site(
            self._status, {name: lambda: board}, arguments.max_series, named=False
        )
        self._queues = [Queued(hook) for hook in webhooks_from(arguments, named=False) if notify]
        self._alertmanager = alertmanager_from(arguments) if notify else None
        self._news = _News(time.time() if arguments.follow else None)
        self._ready: Future[asyncio.AbstractEventLoop] = Future()
        self._notified: Future[list[str]] = Future()
        self._no_more_alerts, self._closing = asyncio.Event(), asyncio.Event()
        self._thread = Thread(target=lambda: asyncio.run(self._run()), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._soon = self._ready.result().call_soon_threadsafe
        return self

    def __exit__(self, *_: object) -> None:
        self._soon(self._closing.set)
        self._thread.join()

    def polled(self, samples: int) -> None:
        self._network.polled = time.monotonic()
        self._network.records += samples

    def add_alerts(self, alerts: list[Json]) -> None:
        if self._site:
            self._site.add_alerts(alerts)
        self._soon(self._notify, self._news.among(alerts))

    def publish(self, snapshot: Json, caught_up: bool) -> None:
        self._network.snapshot, self._network.published = snapshot, time.monotonic()
        if self._site:
            self._site.committed(snapshot, [])
        if caught_up or not self._news.is_history(snapshot["ts"]):
            self._soon(self._notify, self._news.still_open())
            if self._alertmanager:
                self._soon(self._alertmanager.note_snapshot, snapshot)

    def finish(self, snapshot: Json) -> None:
        """Publish the last snapshot, and give the notifiers a little time to deliver."""
        self.publish(snapshot, caught_up=False)
        self._network.polled, self._network.ended = None, True
        self._soon(self._no_more_alerts.set)
        if failed := self._notified.result():
            raise SakError(f"some alerts were not delivered to {' and '.join(failed)}")

    def _notify(self, alerts: list[Json]) -> None:
        for alert in alerts:
            for queue in self._queues:
                queue.add(alert)
            if self._alertmanager:
                self._alertmanager.note_alert(alert)

    async def _run(self) -> None:
        try:
            async with self._site.serving(*self._address) if self._site else nullcontext():
                self._ready.set_result(asyncio.get_running_loop())
                await first_to_finish(self._deliver(), self._closing.wait())
        except SakError as error:
            self._ready.set_exception(error)

    async def _deliver(self) -> None:
        notifiers: list[Queued | Alertmanager] = [*self._queues]
        notifiers += [self._alertmanager] if self._alertmanager else []

        async def last_posts() -> None:
            await self._no_more_alerts.wait()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_POSTS_SECONDS):
                    while any(notifier.is_behind for notifier in notifiers):
                        await asyncio.sleep(0.05)

        try:
            await first_to_finish(last_posts(), *(notifier.run() for notifier in notifiers))
        except Exception:
            log.exception("the notifiers have stopped")
        self._notified.set_result([notifier.name for notifier in notifiers if notifier.is_behind])
        await self._closing.wait()
