"""Webhooks, which get every alert in order."""

import asyncio
import html
import logging
from itertools import count

import aiohttp
import orjson

from pipeline.arrays import Json
from pipeline.notify.posting import Receiver, backoff
from pipeline.notify.sentence import evidence_url, sentence
from pipeline.records.names import printable

log = logging.getLogger(__name__)

_REFUSALS_TOLERATED = 5
_ABOUT_THE_ALERT = (400, 413, 422)  # any other failure would meet the next alert too


class Webhook(Receiver):
    """Takes each alert record as it is."""

    name = "the webhook"
    group_suffix = ""  # each kind keeps its own place in the alerts

    def body(self, alert: Json) -> Json:
        return alert

    async def deliver(self, session: aiohttp.ClientSession, alert: Json) -> None:
        """Try until the alert is taken, or is itself the reason for being refused."""
        for attempt in count():
            if not (failure := await self.post(session, self.body(alert))):
                return
            if failure in _ABOUT_THE_ALERT and attempt >= _REFUSALS_TOLERATED:
                record = orjson.dumps(alert).decode()
                log.error("%s refuses this alert (status %s): %s", self.name, failure, record)
                self.failure = None  # it is not stuck
                return
            await asyncio.sleep(backoff(attempt))


class Slack(Webhook):
    """Takes a sentence, as the incoming webhooks of Slack and its likes do."""

    name = "the Slack webhook"
    group_suffix = ".slack"

    def __init__(self, url: str, page: str | None = None, named: bool = True) -> None:
        super().__init__(url)
        self._page, self._named = page, named

    def body(self, alert: Json) -> Json:
        network = f"{alert['network']}: " if self._named else ""
        where = f": {evidence_url(self._page, alert)}" if self._page else "."
        text = printable(f"{network}{sentence(alert)} Incident {alert['id']}{where}")
        # Escaped, so that a name such as <!channel> calls nobody.
        return {"text": html.escape(text, quote=False), "mrkdwn": False}
