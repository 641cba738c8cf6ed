"""A large answer is not copied for each reader that is slow to take it."""

import asyncio
import socket
import tracemalloc
from contextlib import ExitStack

from aiohttp import web

from pipeline.web.listening import Listening
from pipeline.web.server import serving
from tools.broker import free_port

READERS, BODY = 50, bytes(4 * 2**20)


async def large(_):
    return web.Response(body=BODY)


def memory_for_slow_readers(port):
    with ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        links = [stack.enter_context(socket.socket()) for _ in range(READERS)]
        for link in links:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            link.settimeout(60)
            link.connect(("127.0.0.1", port))
            link.sendall(b"GET / HTTP/1.0\r\n\r\n")
        assert all(link.recv(1) for link in links)
        _, most = tracemalloc.get_traced_memory()
        assert links[0].makefile("rb").read().endswith(BODY)
    return most


async def test_slow_readers_cost_little():
    port = free_port()
    async with serving(Listening("127.0.0.1", port), [web.get("/", large)]):
        assert await asyncio.to_thread(memory_for_slow_readers, port) < READERS * 2**18
