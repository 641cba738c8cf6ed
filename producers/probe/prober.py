"""Opens the ports, looks peers up, and runs a flow for each peer and port."""

import asyncio
import errno
import logging
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from pipeline.errors import InputError, SakError
from pipeline.records.names import printable
from pipeline.tasks import first_to_finish
from producers.probe.channel import Channel
from producers.probe.flow import Flow, Pace
from producers.probe.left_out import LeftOut
from producers.probe.peers import Peer, is_loopback, is_this_host, split_off_self
from producers.probe.ports import EchoPort, StampPort
from producers.probe.rates import IcmpAllowances, TokenBucket, Turns
from producers.probe.reporter import LinkNames, Record, Reporter
from producers.probe.sockets import family_of, source_towards

log = logging.getLogger(__name__)

_LOOK_UP_SECONDS, _LOOK_UP_AGAIN_SECONDS = 300.0, 10.0  # after a success, and after a failure
_REFUSALS_PER_SECOND = 0.95  # just under what Linux sends
_FIRST_ANSWER_SECONDS = 10.0


@dataclass(frozen=True)
class Plan:
    name: str
    peers: Sequence[Peer]
    interval: float
    flows: int
    port: int


class _Ports(NamedTuple):
    stamp: StampPort
    echo: EchoPort | None


class Prober:
    """Making one opens its ports; `run` uses and closes them."""

    def __init__(self, plan: Plan) -> None:
        if sys.platform != "linux":
            raise SakError(
                "sak probe needs Linux: elsewhere it cannot trace routes or read the kernel's "
                "receive times without privilege. Pipe ping or fping into `sak send -` instead"
            )
        self._plan = plan
        self._own_address, self.peers = split_off_self(plan.peers, plan.name)
        self._pace = Pace.of(plan.interval, len(self.peers) * plan.flows)
        self._allowances, self._names = IcmpAllowances(), LinkNames(plan.name)
        self._left_out = LeftOut()
        self._in_use = {peer.address for peer in self.peers if peer.address}
        self._ports: dict[socket.AddressFamily, list[_Ports]] = {}
        needed = set(map(family_of, self._in_use))
        any_to_look_up = any(peer.address is None for peer in self.peers)
        for family in (socket.AF_INET, socket.AF_INET6):
            if family in needed or (any_to_look_up and _is_supported(family)):
                self._ports[family] = [self._open(family, flow) for flow in range(plan.flows)]

    def _bound_address(self, family: socket.AddressFamily) -> str:
        own = self._own_address
        return own if own and family_of(own) == family else ""

    def _open(self, family: socket.AddressFamily, flow: int) -> _Ports:
        address, port = self._bound_address(family), self._plan.port + flow
        try:
            stamp = StampPort(family, address, port, self._allowances)
        except OSError as error:
            advice = "; is another prober running?" if error.errno == errno.EADDRINUSE else ""
            raise InputError(f"cannot use UDP port {port}: {error.strerror}{advice}") from None
        with suppress(OSError):
            return _Ports(stamp, EchoPort(family, address, self._allowances))
        return _Ports(stamp, None)

    async def run(self, emit: Callable[[Record], None]) -> None:
        """Probe until cancelled. `emit` must not block."""
        loop = asyncio.get_running_loop()
        ports = [port for pairs in self._ports.values() for pair in pairs for port in pair if port]
        for port in ports:
            loop.add_reader(port.socket, port.read)
        try:
            following = (self._follow(peer, emit) for peer in self.peers)
            await first_to_finish(*following, self._left_out.keep_warning())
        finally:
            self._left_out.warn()
            for port in ports:
                loop.remove_reader(port.socket)
                port.socket.close()

    async def _follow(self, peer: Peer, emit: Callable[[Record], None]) -> None:
        if peer.address:
            await self._probe(peer, peer.address, emit)
        while True:
            address = await self._first_address(peer)
            self._in_use.add(address)
            await first_to_finish(self._probe(peer, address, emit), self._moved(peer, address))
            self._in_use.remove(address)

    async def _probe(self, peer: Peer, address: str, emit: Callable[[Record], None]) -> None:
        refusals = Turns(TokenBucket(_REFUSALS_PER_SECOND, burst=2))
        own_address = _OwnAddress(address, self._bound_address(family_of(address)))
        channels, flows = [], []
        for number, ports in enumerate(self._ports[family_of(address)]):
            channels.append(Channel(address, *ports, self._allowances, refusals))
            reporter = Reporter(
                self._plan.name, peer.name, number, self._names, emit, self._left_out
            )
            flows.append(Flow(channels[-1], reporter, self._pace, own_address))
        await first_to_finish(*(flow.run() for flow in flows), _warn_if_silent(peer, channels))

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
                elif addresses and not self._can_reach(addresses[0]):
                    say_once(f"it is {addresses[0]}; loopback and other addresses do not mix")
                elif addresses:
                    return addresses[0]
            await asyncio.sleep(_LOOK_UP_AGAIN_SECONDS)

    def _can_reach(self, address: str) -> bool:
        if bound := self._bound_address(family_of(address)):
            return is_loopback(bound) == is_loopback(address)
        # Listening everywhere, we get our own probes, and answer those that come from a peer.
        return not is_loopback(address) or source_towards(address) == address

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
        usable = sorted((family, str(to[0])) for family, *_, to in found if family in self._ports)
        return [address for _, address in usable]


class _OwnAddress:
    """The address that a peer sees; the last one stands while there is no route to it."""

    def __init__(self, peer: str, bound_to: str) -> None:
        self._peer, self._bound_to = peer, bound_to
        self._last = bound_to or ("::" if family_of(peer) == socket.AF_INET6 else "0.0.0.0")

    def __call__(self) -> str:
        self._last = self._bound_to or source_towards(self._peer) or self._last
        return self._last


async def _warn_if_silent(peer: Peer, channels: Sequence[Channel]) -> None:
    await asyncio.sleep(_FIRST_ANSWER_SECONDS)
    if all(channel.method is None for channel in channels):
        log.warning(
            "%s has not answered: it is down, behind a firewall, or its prober does not list us",
            printable(peer.name),
        )
    await asyncio.Event().wait()


def _is_supported(family: socket.AddressFamily) -> bool:
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM):
        return True
    return False
