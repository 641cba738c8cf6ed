"""This host's ports, and the probing of one peer through them."""

import asyncio
import errno
import logging
import socket
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.records.names import printable
from pipeline.tasks import first_to_finish
from producers.probe.channel import Channel
from producers.probe.flow import Flows
from producers.probe.peers import Peer, is_loopback
from producers.probe.plan import Plan
from producers.probe.ports import EchoPort, StampPort
from producers.probe.rates import TokenBucket, Turns
from producers.probe.reporter import Record
from producers.probe.sockets import family_of, source_towards

log = logging.getLogger(__name__)

_REFUSALS_PER_SECOND = 0.95  # just under what Linux sends
_FIRST_ANSWER_SECONDS = 10.0


class _Ports(NamedTuple):
    stamp: StampPort
    echo: EchoPort | None


class Wire:
    def __init__(self, plan: Plan, own_address: str | None, flows: Flows) -> None:
        self._plan, self._own_address, self._flows = plan, own_address, flows
        self._allowances = flows.allowances
        self._ports: dict[socket.AddressFamily, list[_Ports]] = {}
        self._admitted: frozenset[str] = frozenset()
        self._loop: asyncio.AbstractEventLoop | None = None  # while listening

    def open(self, family: socket.AddressFamily) -> None:
        if family not in self._ports:
            self._ports[family] = [self._open(family, flow) for flow in range(self._plan.flows)]
            self.admit(self._admitted)
            self._listen()

    def admit(self, addresses: frozenset[str]) -> None:
        """Also answer these hosts, which need not be probed."""
        self._admitted = addresses
        for pairs in self._ports.values():
            for pair in pairs:
                pair.stamp.admitted = addresses

    def speaks(self, family: socket.AddressFamily) -> bool:
        return family in self._ports

    @contextmanager
    def listening(self) -> Iterator[None]:
        """The ports are closed afterwards."""
        self._loop = loop = asyncio.get_running_loop()
        self._listen()
        try:
            yield
        finally:
            self._loop = None
            for port in self._all_ports():
                loop.remove_reader(port.socket)
                port.socket.close()

    def _listen(self) -> None:
        if self._loop:
            for port in self._all_ports():
                self._loop.add_reader(port.socket, port.read)

    def _all_ports(self) -> list[StampPort | EchoPort]:
        return [port for pairs in self._ports.values() for pair in pairs for port in pair if port]

    async def probe(
        self,
        peer: Peer,
        address: str,
        emit: Callable[[Record], None],
        look_again: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        """Until cancelled, or until `look_again` says that a silent peer's name has moved."""
        refusals = Turns(TokenBucket(_REFUSALS_PER_SECOND, burst=2))
        own_address = _OwnAddress(address, self._bound_address(family_of(address)))
        channels = [
            Channel(address, *ports, self._allowances, refusals)
            for ports in self._ports[family_of(address)]
        ]
        probing = self._flows.run(peer.name, channels, own_address, emit)
        await first_to_finish(probing, _warn_if_silent(peer, channels))

    def can_reach(self, address: str) -> bool:
        if bound := self._bound_address(family_of(address)):
            return is_loopback(bound) == is_loopback(address)
        # Listening everywhere, we get our own probes, and answer those that come from a peer.
        return not is_loopback(address) or source_towards(address) == address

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
