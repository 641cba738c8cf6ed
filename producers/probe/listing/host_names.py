"""Looks one host name up, as often as is asked, without ever waiting long for DNS."""

import asyncio
import socket
from functools import partial

from pipeline.tasks import in_thread

_QUICK_SECONDS = 1.0


class HostName:
    def __init__(self, name: str, turns: asyncio.Semaphore) -> None:
        self._name, self._turns = name, turns
        self._asking: asyncio.Task[list[str]] | None = None

    async def addresses(self) -> list[str]:
        """Empty if it does not resolve. IPv4 comes first, so that two hosts choose alike."""
        asking = self._asking = self._asking or asyncio.create_task(self._ask())
        found = await asyncio.shield(asking)
        if self._asking is asking:
            self._asking = None
        return found

    async def has_left(self, address: str) -> bool:
        """A failed look-up changes nothing. A slow one's answer is kept for the next call."""
        try:
            found = await asyncio.wait_for(self.addresses(), _QUICK_SECONDS)
        except TimeoutError:
            return False
        return bool(found) and address not in found

    async def _ask(self) -> list[str]:
        look_up = partial(socket.getaddrinfo, self._name, None, type=socket.SOCK_DGRAM)
        try:
            async with self._turns:
                found = await in_thread(look_up)
        except (OSError, UnicodeError):
            return []
        return [address for _, address in sorted((kind, str(to[0])) for kind, *_, to in found)]
