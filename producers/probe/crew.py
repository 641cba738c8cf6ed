"""Keeps a changing set of peers probed, under one name and from one set of ports."""

import asyncio
import logging
import socket
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pipeline.errors import InputError
from pipeline.records.names import printable
from pipeline.tasks import cancel_all, first_to_finish
from producers.probe.flows.flows import Flows
from producers.probe.listing.host_names import HostName
from producers.probe.listing.peers import Peer
from producers.probe.listing.roster import Roster, is_this_host
from producers.probe.output.notices import blocked, notice
from producers.probe.output.reporter import Emit
from producers.probe.packets.sockets import family_of
from producers.probe.plan import Plan
from producers.probe.wire import Wire

log = logging.getLogger(__name__)

_LOOK_UP_SECONDS, _LOOK_UP_AGAIN_SECONDS = 30.0, 5.0  # after a success, and after a failure
_LOOK_UPS_AT_ONCE = 32
_THIS_HOST = "it is this host"


class Crew:
    """Making one opens its ports; leaving `listening` closes them."""

    def __init__(self, plan: Plan, roster: Roster) -> None:
        self._name, plan = roster.name, replace(plan, name=roster.name)
        self._flows = Flows(plan, len(roster.probed))
        self._wire = Wire(plan, roster.own_address, self._flows)
        self._following: dict[Peer, asyncio.Task[None]] = {}
        self._failures: asyncio.Queue[BaseException] = asyncio.Queue()
        self._look_ups = asyncio.Semaphore(_LOOK_UPS_AT_ONCE)
        self.in_use: dict[str, Peer] = {}  # by address
        self.admit, self.listening = self._wire.admit, self._wire.listening
        self.open_for(roster)

    def open_for(self, roster: Roster) -> None:
        needed = {family_of(peer.address) for peer in roster.probed if peer.address}
        if roster.own_address:
            needed.add(family_of(roster.own_address))
        for family in sorted(needed):
            self._wire.open(family)
        if any(peer.address is None for peer in roster.probed):
            for family in filter(_is_supported, (socket.AF_INET, socket.AF_INET6)):
                try:
                    self._wire.open(family)
                except InputError:  # a prober that shares this machine may have the other family
                    if not roster.own_address:
                        raise

    async def run(self) -> None:
        """Until cancelled, which stops the probing of every peer."""
        try:
            await first_to_finish(self._flows.keep_house(), self._raise_failure())
        finally:
            await cancel_all(list(self._following.values()))

    async def follow(self, peers: tuple[Peer, ...], emit: Emit) -> None:
        """Those that stay are not disturbed."""
        given = {peer.address: peer for peer in peers if peer.address}
        displaced = {peer for at, peer in self.in_use.items() if given.get(at, peer) != peer}
        leaving = (self._following.keys() - peers) | displaced
        await cancel_all([self._following[peer] for peer in leaving])
        self._following = {p: task for p, task in self._following.items() if p not in leaving}
        for name in sorted({peer.name for peer in leaving} - {peer.name for peer in peers}):
            emit(notice(self._name, name, "ended"))
        self.in_use = {at: peer for at, peer in self.in_use.items() if peer not in leaving} | given
        self._flows.count_peers(len(peers))
        for peer in peers:
            if peer not in self._following:
                task = self._following[peer] = asyncio.create_task(self._follow(peer, emit))
                task.add_done_callback(self._note_failure)

    def _note_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._failures.put_nowait(error)

    async def _raise_failure(self) -> None:
        raise await self._failures.get()

    async def _follow(self, peer: Peer, emit: Emit) -> None:
        if peer.address:
            await self._wire.probe(peer, peer.address, emit, _never_moves)
        name = HostName(peer.host, self._look_ups)
        while True:
            address = await self._claim_address(peer, name, emit)
            probing = self._wire.probe(peer, address, emit, partial(name.has_left, address))
            await first_to_finish(probing, _moved(name, address))
            del self.in_use[address]

    async def _claim_address(self, peer: Peer, name: HostName, emit: Emit) -> str:
        """Wait until the peer's name gives an address to probe, and say meanwhile why not."""
        addresses, was_blocked = await name.addresses(), False

        async def another_outcome(cause: str) -> None:
            nonlocal addresses
            while self._obstacle(addresses) == cause:
                await asyncio.sleep(_LOOK_UP_AGAIN_SECONDS)
                addresses = await name.addresses()

        while cause := self._obstacle(addresses):
            log.warning("%s is not probed: %s", printable(peer.host), cause)
            if cause == _THIS_HOST:
                await another_outcome(cause)
            else:
                was_blocked = True
                telling = blocked(emit, self._name, peer.name, cause)
                await first_to_finish(telling, another_outcome(cause))
        if was_blocked:
            emit(notice(self._name, peer.name, "on"))
        self.in_use[address := self._spoken(addresses)[0]] = peer
        return address

    def _obstacle(self, addresses: list[str]) -> str | None:
        if not addresses:
            return "its name does not resolve"
        if not (usable := self._spoken(addresses)):
            return "this host cannot use the IP version of its addresses"
        if any(map(is_this_host, usable)):
            return _THIS_HOST
        if any(address in self.in_use for address in usable):
            return "another peer has its address"
        if not self._wire.can_reach(usable[0]):
            return f"it is {usable[0]}; loopback and other addresses do not mix"
        return None

    def _spoken(self, addresses: list[str]) -> list[str]:
        return [address for address in addresses if self._wire.speaks(family_of(address))]


async def _never_moves() -> bool:
    return False


async def _moved(name: HostName, address: str) -> None:
    """The old address may go on answering, for another host."""
    while True:
        await asyncio.sleep(_LOOK_UP_SECONDS)
        if (found := await name.addresses()) and address not in found:
            return


def _is_supported(family: socket.AddressFamily) -> bool:
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM):
        return True
    return False
