"""Posting alerts to a webhook. Its address is a secret, so no message holds it."""

import asyncio
import html
import logging
from collections import deque
from itertools import count

import aiohttp
import orjson

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.notify.sentence import evidence_url, sentence

log = logging.getLogger(__name__)

_LONGEST_BACKOFF_SECONDS = 30.0
_REFUSALS_TOLERATED = 5
_ABOUT_THE_ALERT = (400, 413, 422)  # any other failure would meet the next alert too
_MOST_WAITING = 10_000


def http_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=10))


async def post(session: aiohttp.ClientSession, url: str, body: object) -> int | str | None:
    """None if the body was taken; otherwise the reply's status, or the kind of failure."""
    headers = {"Content-Type": "application/json"}
    try:
        async with session.post(
            url, data=orjson.dumps(body), headers=headers, allow_redirects=False
        ) as reply:
            return None if reply.status < 300 else reply.status
    except (aiohttp.ClientError, TimeoutError, UnicodeError) as error:
        return type(error).__name__  # its message holds the URL


def failure_text(failure: int | str) -> str:
    return f"status {failure}" if isinstance(failure, int) else failure


def backoff(attempt: int) -> float:
    return min(0.25 * 2.0 ** min(attempt, 10), _LONGEST_BACKOFF_SECONDS)


class Webhook:
    """Takes each alert record as it is."""

    name = "the webhook"
    group_suffix = ""  # each kind keeps its own progress in Kafka

    def __init__(self, url: str) -> None:
        self._url = url

    def body(self, alert: Json) -> Json:
        return alert

    async def deliver(self, session: aiohttp.ClientSession, alert: Json) -> None:
        """Try until the alert is taken, or is itself the reason for being refused."""
        for attempt in count():
            if not (failure := await post(session, self._url, self.body(alert))):
                return
            if failure in _ABOUT_THE_ALERT and attempt >= _REFUSALS_TOLERATED:
                record = orjson.dumps(alert).decode()
                log.error("%s refuses this alert (status %s): %s", self.name, failure, record)
                return
            if not attempt:
                log.warning("%s failed (%s); retrying", self.name, failure_text(failure))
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


class Queued:
    """A webhook's alerts wait in memory, where there is no Kafka to hold them."""

    def __init__(self, webhook: Webhook) -> None:
        self.name, self._webhook = webhook.name, webhook
        self._waiting: deque[Json] = deque(maxlen=_MOST_WAITING)
        self._added, self._posting = asyncio.Event(), False

    @property
    def is_behind(self) -> bool:
        return self._posting or bool(self._waiting)

    def add(self, alert: Json) -> None:
        if len(self._waiting) == _MOST_WAITING:
            log.error("%s is too far behind to get the alert %s", self.name, self._waiting[0]["id"])
        self._waiting.append(alert)
        self._added.set()

    async def run(self) -> None:
        async with http_session() as session:
            while await self._added.wait():
                self._added.clear()
                self._posting = True
                while self._waiting:
                    await self._webhook.deliver(session, self._waiting.popleft())
                self._posting = False
