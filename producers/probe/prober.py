"""Looks peers up, and has each one probed."""

import asyncio
import logging
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

from pipeline.errors import SakError
from pipeline.records.names import printable
from pipeline.tasks import first_to_finish
from producers.probe.flow import Flows
from producers.probe.peers import Peer, is_this_host, split_off_self
from producers.probe.plan import Plan
from producers.probe.reporter import Record
from producers.probe.sockets import family_of
from producers.probe.wire import Wire

log = logging.getLogger(__name__)

_LOOK_UP_SECONDS, _LOOK_UP_AGAIN_SECONDS = 300.0, 10.0  # after a success, and after a failure


class Prober:
    """Making one opens its ports; `run` uses and closes them."""

    def __init__(self, plan: Plan, listed: Sequence[Peer]) -> None:
        if sys.platform != "linux":
            raise SakError(
                "sak probe needs Linux: elsewhere it cannot trace routes or read the kernel's "
                "receive times without privilege. Pipe ping or fping into `sak send -` instead"
            )
        own_address, self.peers = split_off_self(listed, plan.name)
        self._flows = Flows(plan, len(self.peers))
        self._wire = Wire(plan, own_address, self._flows)
        self._in_use = {peer.address for peer in self.peers if peer.address}
        needed = set(map(family_of, self._in_use))
        any_to_look_up = any(peer.address is None for peer in self.peers)
        for family in (socket.AF_INET, socket.AF_INET6):
            if family in needed or (any_to_look_up and _is_supported(family)):
                self._wire.open(family)

    async def run(self, emit: Callable[[Record], None]) -> None:
        """Probe until cancelled. `emit` must not block."""
        with self._wire.listening():
            following = (self._follow(peer, emit) for peer in self.peers)
            await first_to_finish(*following, self._flows.keep_house())

    async def _follow(self, peer: Peer, emit: Callable[[Record], None]) -> None:
        if peer.address:
            await self._wire.probe(peer, peer.address, emit)
        while True:
            address = await self._first_address(peer)
            self._in_use.add(address)
            await first_to_finish(self._wire.probe(peer, address, emit), self._moved(peer, address))
            self._in_use.remove(address)

    async def _first_address(self, peer: Peer) -> str:
        """Wait until the peer's name gives an address to probe."""
        say_once = cache(lambda why: log.warning("%s is not probed: %s", printable(peer.host), why))
        while True:
            try:
                addresses = await self._look_up(peer)
            except (OSError, UnicodeError) as error:
                say_once(f"it does not resolve ({error}); trying again")
            else:
                if any(map(is_this_host, addresses)):
                    say_once("it is this host")
                elif self._in_use.intersection(addresses):
                    say_once("another peer has its address")
                elif addresses and not self._wire.can_reach(addresses[0]):
                    say_once(f"it is {addresses[0]}; loopback and other addresses do not mix")
                elif addresses:
                    return addresses[0]
            await asyncio.sleep(_LOOK_UP_AGAIN_SECONDS)

    async def _moved(self, peer: Peer, address: str) -> None:
        """Returns when the name no longer gives the address. A failed look-up changes nothing."""
        while True:
            await asyncio.sleep(_LOOK_UP_SECONDS)
            with suppress(OSError):
                if address not in await self._look_up(peer):
                    return

    async def _look_up(self, peer: Peer) -> list[str]:
        """IPv4 first, so that two hosts choose alike."""
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(peer.host, None, type=socket.SOCK_DGRAM)
        addresses = sorted((family, str(to[0])) for family, *_, to in found)
        return [address for family, address in addresses if self._wire.speaks(family)]


def _is_supported(family: socket.AddressFamily) -> bool:
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM):
        return True
    return False
