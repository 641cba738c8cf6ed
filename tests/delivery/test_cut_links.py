"""A link that drops every packet, made with a socket filter on the server's side."""

import asyncio
import ctypes
import socket
import struct
import sys
from contextlib import suppress

import pytest

from producers.delivery import endpoint
from producers.delivery.channel import Trouble
from producers.delivery.endpoint import Endpoint

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="socket filters are Linux's")

ATTACH_FILTER, DETACH_FILTER = 26, 27
DROP_ALL = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
ANSWER = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"


def cut(end):
    end.setsockopt(
        socket.SOL_SOCKET, ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(DROP_ALL))
    )


async def post(when_cut):
    """Two posts. Gives what each ended in."""
    loop, outcomes = asyncio.get_running_loop(), []

    async def serve(listener):
        with (await loop.sock_accept(listener))[0] as link:
            for turn in range(2):
                await asyncio.sleep(0.5)
                await loop.sock_recv(link, 65_536)
                if turn and when_cut == "waiting":
                    cut(link)
                    break
                await asyncio.sleep(7 * (turn and when_cut == "never"))
                await loop.sock_sendall(link, ANSWER)
                if when_cut == "idle":
                    cut(link)
                    break
            await asyncio.Event().wait()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        if when_cut == "connecting":
            cut(listener)
        server = asyncio.create_task(serve(listener))
        client = Endpoint(f"http://127.0.0.1:{listener.getsockname()[1]}")
        for _ in range(2):
            try:
                outcomes.append((await client.post(b"{}", {})).status)
            except Trouble as trouble:
                outcomes.append(str(trouble).removeprefix(f"{client.name} "))
                if when_cut == "connecting" and len(outcomes) == 1:
                    listener.setsockopt(socket.SOL_SOCKET, DETACH_FILTER, 0)
        client.close()
        server.cancel()
        with suppress(asyncio.CancelledError):
            await server
    return outcomes


async def test_silence_ends_a_try_and_a_slow_server_does_not(monkeypatch):
    monkeypatch.setattr(endpoint, "_ANSWER_SECONDS", 3600)  # so that patience ends nothing
    async with asyncio.timeout(60):
        outcomes = await asyncio.gather(*map(post, ["connecting", "idle", "waiting", "never"]))
    silent = "did not answer"
    assert outcomes == [[silent, 200], [200, silent], [200, silent], [200, 200]]
