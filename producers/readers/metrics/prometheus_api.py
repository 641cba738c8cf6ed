"""Instant queries to a Prometheus server, or one with its API. No message holds a secret."""

import base64
import gzip
import logging
import re
import ssl
import time
import zlib
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

import orjson

from pipeline.arrays import Json
from pipeline.errors import InputError, SakError
from pipeline.records.durations import retry_after
from pipeline.records.names import printable
from pipeline.records.text import read_text

log = logging.getLogger(__name__)

_ANSWER_SECONDS = 130.0  # a little over the server's own default limit
_ABOUT_THE_QUERY = ("PromQL info", "PromQL warning")
_LIMIT_REACHED = re.compile(r"too many|exceed|limit|timed out", re.IGNORECASE)


class UnavailableError(SakError):
    """The server may answer later."""

    asked_wait = 0.0


class TooMuchError(UnavailableError):
    """The server may answer for a shorter span of time."""


@dataclass(frozen=True, kw_only=True)
class Access:
    url: str
    ca: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    tenant: str | None = None
    token_file: str | None = None  # read for each request, since another program may renew it

    def __post_init__(self) -> None:
        parts = urlsplit(self.url)
        if "@" in parts.netloc:
            raise InputError(
                "--prometheus must hold no password; "
                "give --prometheus-username and --prometheus-password-file"
            )
        if parts.query or parts.fragment or not re.fullmatch(r"[!-~]+", self.url):
            raise InputError("--prometheus must be a base address, such as http://localhost:9090")
        if bool(self.username) != bool(self.password):
            raise InputError(
                "--prometheus-username goes with --prometheus-password-file "
                "or SAK_PROMETHEUS_PASSWORD"
            )
        if self.username and (self.token or self.token_file):
            raise InputError("give Prometheus a token or a password, not both")
        if self.tenant and not re.fullmatch(r"[!-~]+", self.tenant):
            raise InputError("--prometheus-tenant must be one word of ASCII")
        if self.ca and parts.scheme != "https":
            raise InputError("--prometheus-ca needs an https address")

    def headers(self) -> dict[str, str]:
        return self._login() | ({"X-Scope-OrgID": self.tenant} if self.tenant else {})

    def _login(self) -> dict[str, str]:
        if self.username:
            pair = base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
            return {"Authorization": f"Basic {pair}"}
        token = read_text(Path(self.token_file)) if self.token_file else self.token
        if token is None:
            return {}
        if not re.fullmatch(r"[!-~]+", token.strip()):
            raise InputError("the token for Prometheus must be one word of ASCII")
        return {"Authorization": f"Bearer {token.strip()}"}


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would take the secret to another address."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Api:
    def __init__(self, access: Access) -> None:
        self._access, self.name = access, access.url.rstrip("/")
        try:
            tls = ssl.create_default_context(cafile=access.ca)
        except OSError as error:
            raise InputError(f"cannot use --prometheus-ca {access.ca}: {error}") from None
        self._opener = build_opener(HTTPSHandler(context=tls), _NoRedirects)
        self._warned: set[str] = set()
        self.has_answered = self._has_given_samples = False

    def now_ms(self) -> int:
        """By the server's clock, which dates its samples."""
        try:
            result = self._result({"query": "time()"})
            # VictoriaMetrics gives a vector of one.
            seconds = result[0]["value"][0] if isinstance(result[0], dict) else result[0]
            return round(float(seconds) * 1000)
        except (LookupError, TypeError, ValueError) as error:
            raise error if isinstance(error, InputError) else self.not_prometheus() from None

    def query(self, query: str, at_ms: int) -> Any:
        result = self._result({"query": query, "time": f"{at_ms / 1000:.3f}"})
        self._has_given_samples = True
        return result

    def not_prometheus(self) -> InputError:
        return InputError(f"{self.name} does not answer as Prometheus does; check --prometheus")

    def _result(self, parameters: dict[str, str]) -> Any:
        status, answer, asked_wait = self._get(parameters)
        try:
            return self._checked(status, answer)
        except UnavailableError as error:
            error.asked_wait = asked_wait
            raise

    def _checked(self, status: int, answer: Json) -> Any:
        was_there, self.has_answered = self.has_answered, self.has_answered or status != 404
        cause = printable(str(answer.get("error", f"HTTP {status}"))[:300])
        if status in (401, 403):
            raise InputError(
                f"{self.name} refused access (HTTP {status}); check --prometheus-token-file, "
                "or --prometheus-username and --prometheus-password-file; "
                "Mimir also needs --prometheus-tenant"
            )
        if 300 <= status < 400:
            raise InputError(f"{self.name} redirects elsewhere; give --prometheus that address")
        if status in (413, 504) or (status not in (200, 429) and _LIMIT_REACHED.search(cause)):
            raise TooMuchError(f"{self.name} cannot answer: {cause}")
        # A proxy says 404 while the server restarts. A query that has worked is not at fault.
        is_passing = (status == 404 and was_there) or (status == 422 and self._has_given_samples)
        if status == 429 or status >= 500 or is_passing:
            raise UnavailableError(f"{self.name} cannot answer: {cause}")
        if answer.get("status") == "error":
            raise InputError(f"{self.name} refused the query: {cause}")
        if not isinstance(data := answer.get("data"), dict) or "result" not in data:
            raise self.not_prometheus()
        warnings = set(map(str, answer.get("warnings") or ()))
        # Any other warning, as of Thanos or a remote read, is of a store that did not answer.
        gaps = sorted(each for each in warnings if not each.startswith(_ABOUT_THE_QUERY))
        if gaps or answer.get("isPartial") is True:
            why = printable(f": {gaps[0][:300]}" if gaps else "")
            raise UnavailableError(f"{self.name} gave only a part of the samples{why}")
        for warning in warnings - self._warned:
            self._warned.add(warning)
            log.warning("%s warns: %s", self.name, printable(warning[:300]))
        return data["result"]

    def _get(self, parameters: dict[str, str]) -> tuple[int, Json, float]:
        request = Request(
            f"{self.name}/api/v1/query?{urlencode(parameters)}",
            headers={"Accept-Encoding": "gzip", **self._access.headers()},
        )
        try:
            try:
                response = self._opener.open(request, timeout=_ANSWER_SECONDS)
            except HTTPError as refusal:
                response = refusal
            with response:
                body = response.read()
            if response.headers.get("Content-Encoding") == "gzip":
                body = gzip.decompress(body)
        except (OSError, HTTPException, EOFError, zlib.error) as error:
            reason = getattr(error, "reason", error)
            if isinstance(reason, ssl.SSLCertVerificationError):
                raise InputError(
                    f"cannot trust {self.name}: {reason.verify_message}; see --prometheus-ca"
                ) from None
            raise UnavailableError(printable(f"cannot reach {self.name}: {reason}")) from None
        try:
            answer = orjson.loads(body)
        except orjson.JSONDecodeError:
            answer = None
        asked_wait = retry_after(response.headers.get("Retry-After"), time.time())
        return response.status, answer if isinstance(answer, dict) else {}, asked_wait
