"""Answers that are sent compressed, and not at all to a browser that has them."""

import gzip
import hashlib
from functools import cached_property

from aiohttp import web

_LEVEL = 5


class Compressed:
    def __init__(self, body: bytes, content_type: str = "application/json") -> None:
        self._body, self._content_type = body, content_type
        self._packed = gzip.compress(body, _LEVEL, mtime=0)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self._packed).hexdigest()[:20]

    def answer(self, request: web.Request) -> web.Response:
        tag = f'W/"{self.digest}"'
        headers = {"ETag": tag, "Cache-Control": "private, no-cache", "Vary": "Accept-Encoding"}
        if any(known.value == self.digest for known in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        body = self._body
        if _takes_gzip(request):
            body, headers["Content-Encoding"] = self._packed, "gzip"
        return web.Response(
            body=body, headers=headers, content_type=self._content_type, charset="utf-8"
        )


def _takes_gzip(request: web.Request) -> bool:
    codings = request.headers.get("Accept-Encoding", "").lower().replace(" ", "").split(",")
    weights = (coding.partition(";q=") for coding in codings)
    return any(name == "gzip" and (not given or q.strip("0.")) for name, given, q in weights)
