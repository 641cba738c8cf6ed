"""Alerts wait in memory, where no backend keeps them."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncGenerator, Sequence

from pipeline.arrays import Json
from pipeline.notify.webhooks import Webhook

log = logging.getLogger(__name__)

_MOST_WAITING = 10_000


class MemoryLog:
    def __init__(self, webhooks: Sequence[Webhook]) -> None:
        self._waiting = {webhook: deque[Json]() for webhook in webhooks}
        self._added = {webhook: asyncio.Event() for webhook in webhooks}

    def add(self, alert: Json) -> None:
        for webhook, waiting in self._waiting.items():
            if len(waiting) > _MOST_WAITING:  # the first is being posted
                log.error(
                    "%s is too far behind to get the alert %s", webhook.name, waiting[1]["id"]
                )
                del waiting[1]
            waiting.append(alert)
            self._added[webhook].set()

    async def unposted(self, webhook: Webhook) -> AsyncGenerator[Json, None]:
        waiting, added = self._waiting[webhook], self._added[webhook]
        while await added.wait():
            added.clear()
            while waiting:
                yield waiting[0]
                waiting.popleft()

    def is_behind(self, webhook: Webhook) -> bool:
        return bool(self._waiting[webhook])
