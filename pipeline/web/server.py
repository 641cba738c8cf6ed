"""An HTTP server that can face a network."""

import asyncio
import errno
import logging
import os
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from pipeline.errors import SakError
from pipeline.tasks import cancel_all
from pipeline.web.access import Access
from pipeline.web.answers import Answers
from pipeline.web.connections import Connections
from pipeline.web.listening import Listening, host_and_port

_BACKLOG = 2048


def _is_our_fault(record: logging.LogRecord) -> bool:
    """The complaint about a malformed request quotes it, and so may quote a secret."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError | ConnectionError)


logging.getLogger("aiohttp.server").addFilter(_is_our_fault)


@asynccontextmanager
async def serving(listening: Listening, routes: Sequence[web.RouteDef]) -> AsyncIterator[str]:
    """Gives the server's URL."""
    connections = Connections(listening.tls, any(route.method == "POST" for route in routes))
    access = await asyncio.to_thread(Access, listening)
    app = web.Application(middlewares=[access.guard, connections.note_use, Answers().send])
    app.on_response_prepare.append(access.add_headers)
    app.add_routes(routes)
    runner = web.AppRunner(
        app, access_log=None, shutdown_timeout=1, auto_decompress=False, read_bufsize=2**15
    )
    with ExitStack() as stack:
        listeners = _listen(listening, stack)
        await runner.setup()
        assert runner.server
        accepting = [asyncio.create_task(connections.accept(s, runner.server)) for s in listeners]
        address = host_and_port(listening.host, listeners[0].getsockname()[1])
        try:
            yield f"{'https' if listening.tls else 'http'}://{address}/"
        finally:
            await cancel_all(accepting)
            stack.close()
            await runner.cleanup()
            connections.close()


def _listen(listening: Listening, stack: ExitStack) -> list[socket.socket]:
    """On each address of the name that this host has: `localhost` may list an IPv6 that is off."""
    listeners, reason = [], ""
    found = socket.getaddrinfo(listening.host, listening.port, type=socket.SOCK_STREAM)
    for family, *_, address in dict.fromkeys(found):
        try:
            listener = socket.create_server(address, family=family, backlog=_BACKLOG)
        except OSError as error:
            reason = os.strerror(error.errno or 0).lower()
            if error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                continue
            raise SakError(f"cannot serve on {listening.address}: {reason}") from None
        listener.setblocking(False)
        listeners.append(stack.enter_context(listener))
    if not listeners:
        raise SakError(f"cannot serve on {listening.address}: {reason}")
    return listeners
