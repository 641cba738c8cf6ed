"""Accepting connections, so that idle ones use up neither descriptors nor memory."""

import asyncio
import itertools
import resource
import socket
from asyncio import sslproto
from collections.abc import Callable
from contextlib import suppress
from ssl import SSLContext

from aiohttp import web
from aiohttp.typedefs import Handler

_MOST, _MOST_SENDERS = 1000, 20_000
_BURST = 64  # a turn of a busy loop is long, and a whole fleet may be waiting
_HANDSHAKE_SECONDS = 20.0
_BUFFER_BYTES = 32 * 1024

Opening = asyncio.Task[asyncio.Transport | None]


class Connections:
    """At the limit, a newcomer takes the place of the one that has been quiet for longest.

    Those that have delivered records have room of their own, so that a fleet stays connected.
    """

    def __init__(self, tls: SSLContext | None, has_senders: bool) -> None:
        self._tls = tls
        self._open: dict[int, Opening] = {}  # by descriptor, the quietest first
        self._senders: dict[int, Opening] = {}
        self._busy: set[int] = set()
        # The other half is for the store, Kafka and the notifiers.
        room = _descriptors(2 * (_MOST + _MOST_SENDERS * has_senders)) // 2
        self._most = min(_MOST, room)
        self._most_senders = room - self._most
        if tls:  # asyncio fills 256 kB for each connection, and has no setting for it
            sslproto.SSLProtocol.max_size = _BUFFER_BYTES

    async def accept(self, listener: socket.socket, new: Callable[[], asyncio.Protocol]) -> None:
        """Until cancelled."""
        for turn in itertools.count():
            try:
                accepted, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:  # the caller has gone, or descriptors are short
                await asyncio.sleep(0.05)
                continue
            self._open.pop(accepted.fileno(), None)  # a closed one's number
            self._senders.pop(accepted.fileno(), None)
            self._make_room()
            self._open[accepted.fileno()] = asyncio.create_task(self._start(accepted, new))
            if turn % _BURST == 0 or len(self._open) >= self._most:
                await asyncio.sleep(0)

    @web.middleware
    async def note_use(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        connection = request.get_extra_info("socket")
        number = connection.fileno() if connection else -1
        if number in self._open:
            self._open[number] = self._open.pop(number)
        self._busy.add(number)
        try:
            response = await handler(request)
            is_sender = request.method == "POST" and response.status == 200
            if is_sender and number in self._open and len(self._senders) < self._most_senders:
                self._senders[number] = self._open.pop(number)
            return response
        finally:
            self._busy.discard(number)

    def close(self) -> None:
        for opening in (*self._open.values(), *self._senders.values()):
            _drop(opening)

    def _make_room(self) -> None:
        if len(self._open) >= self._most:
            self._open = {n: each for n, each in self._open.items() if not _is_closed(each)}
        if len(self._open) >= self._most:
            # The newer half is spared: it may not have had the time to ask for anything.
            older = list(self._open)[: self._most // 2 + 1]
            _drop(self._open.pop(next((n for n in older if n not in self._busy), older[0])))

    async def _start(
        self, accepted: socket.socket, new: Callable[[], asyncio.Protocol]
    ) -> asyncio.Transport | None:
        with suppress(AttributeError, OSError):  # or the kernel keeps megabytes for a slow reader
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _BUFFER_BYTES)
        patience = _HANDSHAKE_SECONDS if self._tls else None
        try:
            transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                new, accepted, ssl=self._tls, ssl_handshake_timeout=patience
            )
        except OSError:
            return None
        transport.set_write_buffer_limits(_BUFFER_BYTES)
        return transport


def _descriptors(wanted: int) -> int:
    """How many of these the process may have. systemd starts it with 1,024, and lets it ask."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = wanted if hard < 0 else min(wanted, hard)
    if 0 <= soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (OSError, ValueError):
            return soft
    return wanted


def _is_closed(opening: Opening) -> bool:
    """One that is closing keeps its descriptor until its reader has taken everything."""
    if not opening.done():
        return False
    try:
        transport = opening.result()
        connection = transport and transport.get_extra_info("socket")
    except AttributeError:  # a TLS transport that has let go of its protocol
        return True
    return not connection or connection.fileno() < 0


def _drop(opening: Opening) -> None:
    if not opening.cancel() and not _is_closed(opening) and (transport := opening.result()):
        transport.abort()
