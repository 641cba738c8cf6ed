"""This host's ports, and the probing of one peer through them."""

import asyncio
import errno
import logging
import socket
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache, partial
from itertools import cycle

from pipeline.errors import InputError
from pipeline.records.names import printable, quoted
from pipeline.tasks import first_to_finish
from producers.probe.asking.channel import Channel, Ports
from producers.probe.asking.contact import Contact
from producers.probe.asking.silence import Silence
from producers.probe.flows.flows import Flows
from producers.probe.listing.peers import Peer, is_loopback
from producers.probe.output.reporter import Emit
from producers.probe.packets.ports import EchoPort, Port, StampPort
from producers.probe.packets.sockets import Binding, family_of, source_towards
from producers.probe.plan import Plan

log = logging.getLogger(__name__)

_FIRST_ANSWER_SECONDS = 10.0
_NEEDS_PORT_HASH = (
    "over IPv4, flows spread only on routers that hash ports; "
    "Linux does so with net.ipv4.fib_multipath_hash_policy=1"
)


class Wire:
    def __init__(self, plan: Plan, own_address: str | None, flows: Flows) -> None:
        self._plan, self._own_address, self._flows = plan, own_address, flows
        self._allowances = flows.allowances
        self._ports: dict[socket.AddressFamily, list[Ports]] = {}
        self._admitted: frozenset[str] = frozenset()
        self._is_listening = False
        self._warn_once: Callable[[str], None] = cache(partial(log.warning, "%s"))
        self._note_once: Callable[[str], None] = cache(partial(log.info, "%s"))
        if plan.interface is not None:
            try:
                socket.if_nametoindex(plan.interface)
            except (OSError, ValueError):
                raise InputError(f"this host has no interface {quoted(plan.interface)}") from None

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
                pair.stamp.admit(addresses)

    def speaks(self, family: socket.AddressFamily) -> bool:
        return family in self._ports

    @contextmanager
    def listening(self) -> Iterator[None]:
        """The ports are closed afterwards."""
        self._is_listening = True
        self._listen()
        try:
            yield
        finally:
            self._is_listening = False
            for port in self._all_ports():
                port.close()

    def _listen(self) -> None:
        if self._is_listening:
            for port in self._all_ports():
                port.listen()

    def _all_ports(self) -> list[Port]:
        return [port for pairs in self._ports.values() for pair in pairs for port in pair if port]

    async def probe(
        self,
        peer: Peer,
        address: str,
        emit: Emit,
        look_again: Callable[[], Awaitable[bool]],
    ) -> None:
        """Until cancelled, or until `look_again` says that a silent peer's name has moved."""
        plan, family = self._plan, family_of(address)
        bound_to = self._bound_address(family)
        if plan.flows > 1 and family == socket.AF_INET:
            self._note_once(_NEEDS_PORT_HASH)
        with ExitStack() as stack:
            contact = stack.enter_context(closing(Contact(plan.name, peer.name, plan.flows, emit)))
            channels = [
                Channel(address, peer.port, ports, plan, contact, self._allowances)
                for ports in self._ports[family]
            ]
            for channel in channels:
                stack.callback(channel.close)  # in case this ends before its flow begins
                channel.warn = self._warn_once
            own_address = _OwnAddress(address, bound_to, plan.interface)
            in_turn = cycle(channels)  # some may cross a dead link
            await first_to_finish(
                contact.refusals.watch(lambda: next(in_turn).nudge()),
                self._flows.run(peer.name, channels, own_address, emit),
                Silence(contact, channels, look_again, bound_to).watch(),
                _warn_if_silent(peer, contact),
            )

    def can_reach(self, address: str) -> bool:
        if bound := self._bound_address(family_of(address)):
            return is_loopback(bound) == is_loopback(address)
        # Listening everywhere, we get our own probes, and answer those that come from a peer.
        return not is_loopback(address) or source_towards(address) == address

    def _bound_address(self, family: socket.AddressFamily) -> str:
        own = self._own_address
        return own if own and family_of(own) == family else ""

    def _open(self, family: socket.AddressFamily, flow: int) -> Ports:
        port, interface = self._plan.port + flow, self._plan.interface
        binding = Binding(family, self._bound_address(family), port, flow, interface)
        try:
            stamp = StampPort(binding, self._allowances)
        except OSError as error:
            advice = "; is another prober running?" if error.errno == errno.EADDRINUSE else ""
            if interface and error.errno == errno.EPERM:
                advice = "; before Linux 5.7, --interface needs CAP_NET_RAW"
            raise InputError(f"cannot use UDP port {port}: {error.strerror}{advice}") from None
        with suppress(OSError):
            return Ports(stamp, EchoPort(binding._replace(port=0), self._allowances))
        return Ports(stamp, None)


class _OwnAddress:
    """The address that a peer sees; the last one stands while there is no route to it."""

    def __init__(self, peer: str, bound_to: str, interface: str | None) -> None:
        self._peer, self._bound_to, self._interface = peer, bound_to, interface
        self._last = bound_to or ("::" if family_of(peer) == socket.AF_INET6 else "0.0.0.0")

    def __call__(self) -> str:
        routed = self._bound_to or source_towards(self._peer, interface=self._interface)
        self._last = routed or self._last
        return self._last


async def _warn_if_silent(peer: Peer, contact: Contact) -> None:
    await asyncio.sleep(_FIRST_ANSWER_SECONDS)
    if contact.kind is None:
        log.warning(
            "%s has not answered: it is down, behind a firewall, or its prober does not list us",
            printable(peer.name),
        )
    await asyncio.Event().wait()
