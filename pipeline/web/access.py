"""Who may read and who may write. A page from another site may do neither."""

import base64
import hmac
import logging
import re
import socket
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler

from pipeline.records.names import quoted
from pipeline.web.listening import Listening
from pipeline.web.refusals import refusal

log = logging.getLogger(__name__)

_CHECKS = ("/healthz", "/readyz")
# Nobody can register a name under these, so no other site can point one at this host.
_PRIVATE_ENDINGS = (".localhost", ".local", ".internal", ".home.arpa", ".localdomain", ".svc")
_HEADERS = {"Cross-Origin-Resource-Policy": "same-origin", "X-Content-Type-Options": "nosniff"}
_FRAMES = ("iframe", "frame", "embed", "object")
_NO_FRAMES = {"Content-Security-Policy": "frame-ancestors 'none'", "X-Frame-Options": "DENY"}


class Access:
    def __init__(self, listening: Listening) -> None:
        self._listening, self._has_warned = listening, False
        self._names = {_plain(name) for name in (*listening.names, *_full_name(listening))}
        # A dashboard may embed the page, and cannot read it.
        self._allows_frames = not listening.refuses_other_names

    async def add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS if self._allows_frames else _HEADERS | _NO_FRAMES)

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD"):
            self._check_writer(request)
        elif _is_from_another_site(request, self._allows_frames):
            raise refusal(web.HTTPForbidden, "A page from another site may not read this.")
        elif refused := self._refusal_to_read(request):
            if request.path not in _CHECKS:
                raise refused
            # A load balancer needs no password, and learns only the verdict.
            status = (await handler(request)).status
            return web.Response(text="ok\n" if status == 200 else "not ok\n", status=status)
        return await handler(request)

    def _check_writer(self, request: web.Request) -> None:
        if "Origin" in request.headers or "Sec-Fetch-Site" in request.headers:
            raise refusal(web.HTTPForbidden, "A page in a browser may not write.")
        token = self._listening.token
        if token and not hmac.compare_digest(_credentials(request, "bearer"), token.encode()):
            raise refusal(
                web.HTTPUnauthorized,
                "The token is missing or wrong.",
                headers={"WWW-Authenticate": "Bearer"},
            )

    def _refusal_to_read(self, request: web.Request) -> web.HTTPError | None:
        if password := self._listening.password:
            if hmac.compare_digest(_password(request), password.encode(errors="surrogateescape")):
                return None
            return refusal(
                web.HTTPUnauthorized,
                "The password is missing or wrong.",
                headers={"WWW-Authenticate": 'Basic realm="sak", charset="UTF-8"'},
            )
        name = _plain(re.sub(r":\d*$", "", request.headers.get("Host", "")))
        # DNS rebinding cannot pass a certificate's check. Browsers send Sec-Fetch-Site only over
        # TLS or to loopback, and no page can forge it, so it vouches for a proxy's TLS too.
        if request.secure or "Sec-Fetch-Site" in request.headers or self._is_ours(name):
            return None
        if self._listening.refuses_other_names:
            reason = f"This server is not known as {quoted(name)}. If it is, give it --http-name."
            return refusal(web.HTTPForbidden, reason)
        if not self._has_warned and request.path not in _CHECKS:
            self._has_warned = True
            log.warning(
                "answering to the name %s; list yours with --http-name, and others are refused",
                quoted(name),
            )
        return None

    def _is_ours(self, name: str) -> bool:
        try:
            ip_address(name.strip("[]"))
        except ValueError:
            return "." not in name or name.endswith(_PRIVATE_ENDINGS) or name in self._names
        return True


def _is_from_another_site(request: web.Request, allows_frames: bool) -> bool:
    """A link that a person follows, as from Slack, is not: the other site sees nothing of it."""
    headers = request.headers
    if site := headers.get("Sec-Fetch-Site"):
        shown = ("document", *(_FRAMES if allows_frames else ()))
        return site not in ("same-origin", "none") and headers.get("Sec-Fetch-Dest") not in shown
    return "Origin" in headers and headers["Origin"].partition("://")[2] != headers.get("Host")


def _credentials(request: web.Request, scheme: str) -> bytes:
    given, _, credentials = request.headers.get("Authorization", "").partition(" ")
    return credentials.strip().encode(errors="replace") if given.lower() == scheme else b""


def _password(request: web.Request) -> bytes:
    """Any user's name goes with it."""
    try:
        return base64.b64decode(_credentials(request, "basic")).partition(b":")[2]
    except ValueError:
        return b""


def _plain(name: str) -> str:
    return name.lower().rstrip(".")


def _full_name(listening: Listening) -> list[str]:
    """This may ask DNS, so only where the answer decides something."""
    is_needed = listening.refuses_other_names and not (listening.tls or listening.password)
    return [socket.getfqdn()] if is_needed else []
