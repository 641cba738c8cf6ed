"""Posts to a server's /api/records over one lasting connection, through a proxy if one is set.

It uses only the standard library, for a probing host's sake, and never follows a redirect.
"""

import asyncio
import gzip
import socket
import ssl
from base64 import b64encode
from contextlib import suppress
from email.message import Message
from http.client import HTTPConnection, HTTPException, HTTPResponse
from ipaddress import ip_address, ip_network
from typing import NamedTuple
from urllib.parse import SplitResult, quote, unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from pipeline.errors import InputError
from pipeline.records.names import printable
from pipeline.tasks import in_thread
from producers.delivery.channel import Refusal, Trouble

_PATH = "/api/records"
_SILENCE_SECONDS = 5  # of the far host's TCP, which answers even while its server is busy
_ANSWER_SECONDS, _SLOWEST_BYTES_A_SECOND = 15, 1000
_WATCH = {  # where the system has them
    "TCP_USER_TIMEOUT": _SILENCE_SECONDS * 1000,
    "TCP_KEEPIDLE": 2,
    "TCP_KEEPINTVL": 1,
    "TCP_KEEPCNT": _SILENCE_SECONDS,
}
_ANSWER_BYTES = 65_536


class Answer(NamedTuple):
    status: int
    headers: Message
    body: bytes


class Endpoint:
    def __init__(self, url: str, tls: ssl.SSLContext | None = None) -> None:
        parts = urlsplit(url)
        if "@" in parts.netloc or parts.query:
            raise InputError("--to takes no login and no query; the token goes in SAK_TOKEN")
        prefix = quote(parts.path.rstrip("/").removesuffix(_PATH), safe="/%:@~+=,")
        self._host = _ascii_host(parts, "--to")
        self._tls = (tls or ssl.create_default_context()) if parts.scheme == "https" else None
        self._port = parts.port or (443 if self._tls else 80)
        self._proxy = _proxy_for(parts)
        host = f"[{self._host}]" if ":" in self._host else self._host
        self._authority = f"{host}:{parts.port}" if parts.port else host
        self.name = self.route = f"{parts.scheme}://{self._authority}{prefix}"
        self._target = (self.name if self._proxy and not self._tls else prefix) + _PATH
        if self._proxy:
            self.route += f" (through the proxy {self._proxy.netloc.rpartition('@')[2]})"
        self._connection: HTTPConnection | None = None

    @property
    def is_exposed(self) -> bool:
        """Whether a request leaves this host unencrypted."""
        hosts = [self._host, *([self._proxy.hostname or ""] if self._proxy else [])]
        return not self._tls and not all(map(_is_loopback, hosts))

    async def post(self, body: bytes, headers: dict[str, str]) -> Answer:
        body = gzip.compress(body, 1)
        if self._connection and self._connection.sock:
            with suppress(ConnectionError, ssl.SSLError):  # idle connections get closed
                return await self._post(body, headers)
        try:
            return await self._post(body, headers)
        except ssl.SSLCertVerificationError as error:
            hint = "give a private CA's certificate with --tls-ca"
            raise Refusal(f"cannot trust {self.route}: {error.verify_message}; {hint}") from None
        except (ConnectionError, ssl.SSLError) as error:
            raise self._trouble(error) from None

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    async def _post(self, body: bytes, headers: dict[str, str]) -> Answer:
        # The thread has the connection to itself, since it may outlast a cancellation.
        connection, self._connection = self._connection or self._new_connection(), None
        try:
            async with asyncio.timeout(3 * _patience(body)):  # an answer could trickle for ever
                answer = await in_thread(lambda: self._exchange(connection, body, headers))
        except (ConnectionError, ssl.SSLError):
            raise
        except TimeoutError:
            raise Trouble(f"{self.route} did not answer") from None
        except (OSError, HTTPException) as error:
            raise self._trouble(error) from None
        self._connection = connection
        return answer

    def _new_connection(self) -> HTTPConnection:
        host, port = self._host, self._port
        if self._proxy:
            host, port = _ascii_host(self._proxy, "the proxy"), self._proxy.port or 80
        connection = HTTPConnection(host, port, timeout=_SILENCE_SECONDS)
        connection.auto_open = False  # it would do so without TLS
        if self._proxy and self._tls:
            connection.set_tunnel(self._host, self._port, _login(self._proxy))
        return connection

    def _open(self, connection: HTTPConnection) -> None:
        connection.connect()
        for name, value in _WATCH.items():
            with suppress(AttributeError, OSError):
                connection.sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        if self._tls:  # a server that a whole fleet comes back to is slow to shake hands
            connection.sock.settimeout(_ANSWER_SECONDS)
            _keep_asking(connection, True)
            connection.sock = self._tls.wrap_socket(connection.sock, server_hostname=self._host)

    def _exchange(self, connection: HTTPConnection, body: bytes, headers: dict[str, str]) -> Answer:
        headers = headers | {
            "Host": self._authority,
            "User-Agent": "sak",
            "Content-Type": "application/x-ndjson",
            "Content-Encoding": "gzip",
        }
        if self._proxy and not self._tls:
            headers |= _login(self._proxy)
        try:
            if not connection.sock:
                self._open(connection)
            connection.sock.settimeout(_patience(body))
            _keep_asking(connection, True)
            # A server may refuse and hang up before it has read the body.
            with suppress(ConnectionError, ssl.SSLEOFError):
                connection.request("POST", self._target, body, headers)
            response = connection.getresponse()
            answer = Answer(response.status, response.headers, _body(response))
            if answer.status != 200 or not response.isclosed():
                connection.close()
            _keep_asking(connection, False)
        except Exception:
            connection.close()
            raise
        return answer

    def _trouble(self, error: Exception) -> Trouble:
        if isinstance(error, ConnectionRefusedError):
            cause = "connection refused" + ("" if self._proxy else "; is `sak serve` running?")
        elif isinstance(error, ConnectionError | ssl.SSLEOFError):
            hint = "" if self._tls or self._proxy else "; a server with TLS needs https"
            cause = f"the connection was closed{hint}"
        elif isinstance(error, ssl.SSLError):
            cause = f"TLS failed ({error.reason}); a server without it needs http"
        elif isinstance(error, HTTPException):
            cause = "its answer is not HTTP"
        else:
            cause = printable(getattr(error, "strerror", None) or str(error))
        return Trouble(f"cannot reach {self.route}: {cause}")


def _patience(body: bytes) -> float:
    return _ANSWER_SECONDS + len(body) / _SLOWEST_BYTES_A_SECOND


def _keep_asking(connection: HTTPConnection, is_on: bool) -> None:
    """While an answer is due, only keep-alive packets show that the link is cut."""
    if connection.sock:
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, is_on)


def _body(response: HTTPResponse) -> bytes:
    """A refusal is known by its status, even if the rest is cut off."""
    with suppress(ConnectionError):
        body = response.read(_ANSWER_BYTES)
        if not response.length or len(body) == _ANSWER_BYTES:
            return body
    if response.status == 200:
        raise ConnectionResetError
    return b""


def _ascii_host(url: SplitResult, what: str) -> str:
    with suppress(ValueError):
        host = (url.hostname or "").encode("idna").decode()
        if host and url.port != 0 and host.isprintable() and " " not in host:
            return host
    raise InputError(f"{what} has no valid host and port")  # not echoed: it may hold a password


def _proxy_for(url: SplitResult) -> SplitResult | None:
    proxies = getproxies()
    if not (text := proxies.get(url.scheme)) or proxy_bypass(url.netloc):
        return None
    for entry in proxies.get("no", "").split(","):  # urllib knows no ranges, such as 10.0.0.0/8
        with suppress(ValueError):
            if ip_address(url.hostname or "") in ip_network(entry.strip(), strict=False):
                return None
    with suppress(ValueError):
        proxy = urlsplit(text if "://" in text else f"http://{text}")
        if proxy.scheme == "http":
            _ascii_host(proxy, f"{url.scheme}_proxy")
            return proxy
    raise InputError(f"{url.scheme}_proxy must be http://[USER:PASSWORD@]HOST:PORT")


def _login(proxy: SplitResult) -> dict[str, str]:
    if proxy.username is None:
        return {}
    login = unquote(f"{proxy.username}:{proxy.password or ''}")
    return {"Proxy-Authorization": f"Basic {b64encode(login.encode()).decode()}"}


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
