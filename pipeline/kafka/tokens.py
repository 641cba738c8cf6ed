"""Bearer tokens for OAUTHBEARER. aiokafka asks for one at each new connection."""

import re
import ssl
import time
from base64 import b64encode
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus

import aiohttp
import orjson
from aiokafka.abc import AbstractTokenProvider

from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.records.text import read_text

_TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)  # RFC 6750
_FETCH_SECONDS = 4.0
_ASSUMED_LIFE_SECONDS = 60.0


class TokenError(OSError):
    """aiokafka takes an OSError for a failed connection, and tries again."""


class TokenFile(AbstractTokenProvider):  # type: ignore[misc]
    """A token that another program keeps up to date."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> str:
        token = read_text(self._path).strip()
        if not _TOKEN.fullmatch(token):
            raise InputError(f"{self._path} must hold one bearer token and nothing else")
        return token

    async def token(self) -> str:
        try:
            return self.read()
        except InputError as error:
            raise TokenError(str(error)) from None


class ClientCredentials(AbstractTokenProvider):  # type: ignore[misc]
    """Tokens from an OAuth 2 server (RFC 6749, section 4.4), renewed at half of their life."""

    def __init__(
        self, url: str, client: str, secret: str, scope: str | None, trust: ssl.SSLContext
    ) -> None:
        self._url, self._trust = url, trust
        login = b64encode(f"{quote_plus(client)}:{quote_plus(secret)}".encode()).decode()
        self._headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0

    async def token(self) -> str:
        now = time.time()  # the monotonic clock stands still while the host sleeps
        if now >= self._renew_at:
            try:
                self._token, life = _granted(*await self._ask())
                self._renew_at, self._expires_at = now + life / 2, now + life
            except TokenError:
                if time.time() >= self._expires_at:
                    raise
                self._renew_at = (now + self._expires_at) / 2
        return self._token

    async def _ask(self) -> tuple[int, bytes]:
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_FETCH_SECONDS)) as session,
                session.post(
                    self._url,
                    data=self._form,
                    headers=self._headers,
                    ssl=self._trust,
                    allow_redirects=False,  # the secret goes only where the operator said
                ) as response,
            ):
                return response.status, await response.read()
        except TimeoutError:
            raise TokenError(f"the token server did not answer in {_FETCH_SECONDS:g} s") from None
        except aiohttp.ClientError as error:
            raise TokenError(f"cannot reach the token server: {error}") from None


def _granted(status: int, body: bytes) -> tuple[str, float]:
    """The token in a server's answer, and the seconds for which it is valid."""
    try:
        answer: dict[str, Any] = dict(orjson.loads(body))
    except (TypeError, ValueError):
        answer = {}
    token = answer.get("access_token")
    if status != 200 or not isinstance(token, str) or not _TOKEN.fullmatch(token):
        reason = quoted(str(answer["error"])) if "error" in answer else "no token"
        raise TokenError(f"the token server answered HTTP {status} with {reason}")
    try:
        return token, float(answer["expires_in"])
    except (KeyError, TypeError, ValueError):
        return token, _ASSUMED_LIFE_SECONDS
