"""Building and sending large answers, so that slow readers cost little."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field

from aiohttp import web
from aiohttp.typedefs import Handler

_PIECE_BYTES = 32 * 1024
_MOST_HELD_BYTES = 48 * 2**20
_ALWAYS_HELD = 3  # bodies, however large
_MOST_BUILDING = 2  # commits need the same pool of threads
_BUILT = ("/view", "/history", "/api/")


@dataclass
class _Held:
    body: bytes
    readers: list[asyncio.Transport] = field(default_factory=list)


class Answers:
    """Equal bodies are held once. Past the limit, the readers of the oldest are cut off."""

    def __init__(self) -> None:
        self._held: dict[bytes, _Held] = {}
        self._building = asyncio.Semaphore(_MOST_BUILDING)

    @web.middleware
    async def send(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method == "POST" or not request.path.startswith(_BUILT):
            whole = await handler(request)
        else:
            async with self._building:
                whole = await handler(request) if request.transport else web.Response()
        if not (isinstance(whole, web.Response) and isinstance(whole.body, bytes)):
            return whole
        transport = request.transport
        if len(whole.body) <= _PIECE_BYTES or request.method == "HEAD" or not transport:
            return whole
        held = self._held.setdefault(whole.body, _Held(whole.body))
        response = web.StreamResponse(status=whole.status, headers=whole.headers)
        response.content_length, whole.body = len(held.body), None
        held.readers.append(transport)
        self._make_room()
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                for start in range(0, len(held.body), _PIECE_BYTES):
                    await response.write(held.body[start : start + _PIECE_BYTES])
        finally:
            held.readers.remove(transport)
            if not held.readers and self._held.get(held.body) is held:
                del self._held[held.body]
        return response

    def _make_room(self) -> None:
        while len(self._held) > _ALWAYS_HELD and sum(map(len, self._held)) > _MOST_HELD_BYTES:
            for reader in self._held.pop(next(iter(self._held))).readers:
                if not reader.is_closing():
                    reader.abort()
