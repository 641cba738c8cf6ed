"""Webhooks, which get every alert in order."""

import asyncio
import html
from itertools import count

import aiohttp

from pipeline.arrays import Json
from pipeline.notify.posting import Receiver
from pipeline.notify.sentence import evidence_url, sentence
from pipeline.records.names import printable

_REFUSALS_TOLERATED = 5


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
            if failure.is_about_the_body and attempt >= _REFUSALS_TOLERATED:
                self.give_up(alert, failure)
                return
            await asyncio.sleep(failure.wait(attempt))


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
