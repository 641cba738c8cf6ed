"""Runs one network from a data folder, with its notifiers."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

from pipeline.arrays import Json
from pipeline.backends.sqlite.alert_log import place_of
from pipeline.backends.sqlite.backend import SqliteBackend, open_backend
from pipeline.engine.state import DamagedStateError
from pipeline.errors import InputError, SakError
from pipeline.notify.notifiers import Notifiers
from pipeline.runtime.consumer import Consumer, Job
from pipeline.runtime.status import NetworkStatus, Status
from pipeline.tasks import first_to_finish

Listener = Callable[[Json, list[Json]], None]

_ALERTMANAGERS = "alertmanager"  # they share one place
_AFRESH = "to discard the state and start afresh, add --fresh NAME with a new NAME"
_LAST_POSTS_SECONDS, _IN_FLIGHT_SECONDS = 2.0, 11.0


class Service:
    def __init__(
        self, backend: SqliteBackend, job: Job, status: Status, notifiers: Notifiers
    ) -> None:
        self.backend, self._job, self._status, self._notifiers = backend, job, status, notifiers
        self._alertmanagers = notifiers.alertmanagers
        self._noted: int | None = None  # the last alert that the Alertmanagers were given
        status.receivers = notifiers.receivers
        status.networks[job.name] = NetworkStatus()
        backend.on_trouble = lambda trouble: setattr(status, "trouble", trouble)

    async def run(self, stop: asyncio.Event, listener: Listener) -> None:
        await self._remind_alertmanagers()
        await first_to_finish(
            self._consume(stop, listener),
            self._notifiers.run(self.backend.alerts),
            self._follow_alertmanagers(),
        )
        await self._move_alertmanagers()
        if not self.backend.is_saved:
            raise SakError(f"{self.backend.trouble}; the next start resumes from the last commit")

    async def _consume(self, stop: asyncio.Event, listener: Listener) -> None:
        def committed(snapshot: Json, alerts: list[Json]) -> None:
            for alert in alerts:
                self._notifiers.note_alert(alert)
            self._notifiers.note_snapshot(snapshot)
            self._noted = self.backend.alerts.last
            listener(snapshot, alerts)

        status = self._status.networks[self._job.name]
        status.on_commit = committed
        try:
            await Consumer(self._job, self.backend, status).run(stop)
        except DamagedStateError as error:
            where = self.backend.database.path
            raise InputError(f"the saved state in {where} is damaged: {error}; {_AFRESH}") from None
        except InputError as error:
            raise error if status.polled else InputError(f"{error}; {_AFRESH}") from None
        await self._finish_posts()

    async def _finish_posts(self) -> None:
        """A post that is cut short may have arrived, and would be made again after a restart."""
        alerts = self.backend.alerts
        await self._notifiers.catch_up(alerts, _LAST_POSTS_SECONDS)
        alerts.close()
        give_up = time.monotonic() + _IN_FLIGHT_SECONDS
        while time.monotonic() < give_up and any(
            not each.failure
            for each in (*alerts.in_flight, *(a for a in self._alertmanagers if a.is_behind))
        ):
            await asyncio.sleep(0.05)

    async def _remind_alertmanagers(self) -> None:
        """A snapshot tells them what is open, but not what ended just before a crash."""
        if self._alertmanagers:
            alerts = self.backend.alerts
            known, missed = await self.backend.database.run(alerts.missed_by, _ALERTMANAGERS)
            self._notifiers.note_snapshot({"network": self._job.name, "alerts": known})
            for alert in missed:
                self._notifiers.note_alert(alert)

    async def _follow_alertmanagers(self) -> None:
        while True:
            await asyncio.sleep(1)
            await self._move_alertmanagers()

    async def _move_alertmanagers(self) -> None:
        are_behind = any(each.is_behind for each in self._alertmanagers)
        if self._alertmanagers and self._noted and not are_behind:
            await self.backend.alerts.move(_ALERTMANAGERS, self._noted)


@asynccontextmanager
async def open_service(
    folder: Path, fresh: str | None, job: Job, status: Status, notifiers: Notifiers
) -> AsyncIterator[Service]:
    receivers = [place_of(webhook) for webhook in notifiers.webhooks]
    receivers += [_ALERTMANAGERS] if notifiers.alertmanagers else []
    async with open_backend(folder, receivers, fresh) as backend:
        yield Service(backend, replace(job, history=backend.history), status, notifiers)
