"""Posting JSON to a receiver. Its address may be a secret, so no message holds it."""

import logging
import re
import time
from typing import NamedTuple
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
import orjson

from pipeline.records.addresses import parsed
from pipeline.records.durations import retry_after
from pipeline.records.names import printable

log = logging.getLogger(__name__)

_LONGEST_BACKOFF_SECONDS = 30.0
_ABOUT_THE_BODY = (400, 413, 422)  # any other failure would meet the next body too
_REASON_BYTES = 300


class Failure(NamedTuple):
    text: str
    is_about_the_body: bool = False
    asked_wait: float = 0.0

    def wait(self, attempt: int) -> float:
        return max(min(0.25 * 2.0 ** min(attempt, 10), _LONGEST_BACKOFF_SECONDS), self.asked_wait)


class Receiver:
    name: str

    def __init__(self, url: str) -> None:
        self._url, self._proxy = url, _proxy_for(url)
        self.failure: str | None = None  # of the last post
        self._failing_since = 0.0

    @property
    def failing_seconds(self) -> float:
        return time.monotonic() - self._failing_since if self.failure else 0.0

    async def post(self, session: aiohttp.ClientSession, body: object) -> Failure | None:
        """None if the body was taken."""
        began, failure = time.monotonic(), await self._post(session, body)
        if failure and not self.failure:
            log.warning("%s failed (%s); retrying", self.name, failure.text)
            self._failing_since = began
        elif self.failure and not failure:
            log.info("%s answers", self.name)
        self.failure = failure.text if failure else None
        return failure

    def give_up(self, alert: object, failure: Failure) -> None:
        """On this one alert. The receiver itself is not stuck."""
        record = printable(orjson.dumps(alert).decode())
        log.error("%s refuses this alert (%s): %s", self.name, failure.text, record)
        self.failure = None

    async def _post(self, session: aiohttp.ClientSession, body: object) -> Failure | None:
        try:
            async with session.post(
                self._url,
                data=orjson.dumps(body),
                headers={"Content-Type": "application/json"},
                allow_redirects=False,
                proxy=self._proxy,
            ) as reply:
                if reply.status < 300:
                    return None
                reason = self._without_secrets(await reply.content.read(4 * _REASON_BYTES))
                text = f"status {reply.status}" + (f": {reason}" if reason else "")
                wait = retry_after(reply.headers.get("Retry-After"), time.time())
                return Failure(text, reply.status in _ABOUT_THE_BODY, wait)
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            return Failure(type(error).__name__)  # its message holds the URL

    def _without_secrets(self, reply: bytes) -> str:
        """A receiver may quote its own address. A page of HTML adds nothing to the status."""
        text, address = " ".join(reply.decode(errors="replace").split()), urlsplit(self._url)
        secrets = " ".join([address.netloc.rpartition("@")[0], address.path, address.query])
        words = set(re.findall(r"\w{4,}", f"{secrets} {unquote(secrets)}")) - {"alerts"}
        for word in sorted(words, key=len, reverse=True):
            text = text.replace(word, "…")
        return "" if text.startswith("<") else printable(text[:_REASON_BYTES])


def http_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=10))


def _proxy_for(url: str) -> str | None:
    """As Go's programs do, this host is always reached directly."""
    parts = urlsplit(url)
    address = parsed(parts.hostname or "")
    is_here = parts.hostname == "localhost" or bool(address and address.is_loopback)
    proxy = getproxies().get(parts.scheme)
    if not proxy or is_here or proxy_bypass(parts.netloc.rpartition("@")[2]):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"
