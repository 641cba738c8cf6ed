"""All the places that one process sends alerts to."""

import asyncio
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import Protocol

from pipeline.arrays import Json
from pipeline.notify.alertmanager import Alertmanager
from pipeline.notify.posting import Receiver, http_session
from pipeline.notify.webhooks import Webhook
from pipeline.tasks import first_to_finish


class AlertLog(Protocol):
    """Where alerts wait for the webhooks, each of which has its own place in it."""

    def unposted(self, webhook: Webhook) -> AsyncGenerator[Json, None]:
        """For ever, in order. Asking for the next one moves the place past the last."""

    def is_behind(self, webhook: Webhook) -> bool:
        """Whether an alert is known to wait, or its posting is not noted yet."""


class Notifiers:
    def __init__(self, webhooks: Sequence[Webhook], alertmanagers: Sequence[Alertmanager]) -> None:
        self.webhooks, self.alertmanagers = webhooks, alertmanagers
        self.receivers: list[Receiver] = [*webhooks, *alertmanagers]

    def note_alert(self, alert: Json) -> None:
        for alertmanager in self.alertmanagers:
            alertmanager.note_alert(alert)

    def note_snapshot(self, snapshot: Json) -> None:
        for alertmanager in self.alertmanagers:
            alertmanager.note_snapshot(snapshot)

    async def run(self, log: AlertLog) -> None:
        """Until cancelled."""
        posting = [_post_all(webhook, log) for webhook in self.webhooks]
        posting += [alertmanager.run() for alertmanager in self.alertmanagers]
        await first_to_finish(*posting, asyncio.Event().wait())

    async def catch_up(self, log: AlertLog, seconds: float) -> list[str]:
        """While `run` goes on. Returns the names of those that are still behind."""
        give_up = time.monotonic() + seconds
        while True:
            behind = [webhook.name for webhook in self.webhooks if log.is_behind(webhook)]
            behind += [each.name for each in self.alertmanagers if each.is_behind]
            if not behind or time.monotonic() > give_up:
                return behind
            await asyncio.sleep(0.05)


async def _post_all(webhook: Webhook, log: AlertLog) -> None:
    async with http_session() as session, aclosing(log.unposted(webhook)) as alerts:
        async for alert in alerts:
            await webhook.deliver(session, alert)
