"""Posting JSON to a receiver. Its address may be a secret, so no message holds it."""

import logging
import time

import aiohttp
import orjson

log = logging.getLogger(__name__)

_LONGEST_BACKOFF_SECONDS = 30.0


class Receiver:
    name: str

    def __init__(self, url: str) -> None:
        self._url = url
        self.failure: str | None = None  # of the last post
        self._failing_since = 0.0

    @property
    def failing_seconds(self) -> float:
        return time.monotonic() - self._failing_since if self.failure else 0.0

    async def post(self, session: aiohttp.ClientSession, body: object) -> int | str | None:
        """None if the body was taken; otherwise the reply's status, or the kind of failure."""
        began, failure = time.monotonic(), await _post(session, self._url, body)
        text = f"status {failure}" if isinstance(failure, int) else failure
        if failure and not self.failure:
            log.warning("%s failed (%s); retrying", self.name, text)
            self._failing_since = began
        elif self.failure and not failure:
            log.info("%s answers", self.name)
        self.failure = text
        return failure


def http_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=10))


def backoff(attempt: int) -> float:
    return min(0.25 * 2.0 ** min(attempt, 10), _LONGEST_BACKOFF_SECONDS)


async def _post(session: aiohttp.ClientSession, url: str, body: object) -> int | str | None:
    headers = {"Content-Type": "application/json"}
    try:
        async with session.post(
            url, data=orjson.dumps(body), headers=headers, allow_redirects=False
        ) as reply:
            return None if reply.status < 300 else reply.status
    except (aiohttp.ClientError, TimeoutError, UnicodeError) as error:
        return type(error).__name__  # its message holds the URL
