"""The two ways to ask a peer for an answer: STAMP over UDP, and ICMP echo."""

import asyncio
import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple, Self

from producers.probe.packets import stamp
from producers.probe.packets.rates import IcmpAllowances
from producers.probe.packets.reflector import Reflector
from producers.probe.packets.sockets import Binding, CannotSend, Datagram, IcmpError, Socket

SEQUENCES = 2**16  # as many as an echo can tell apart

_ECHO = struct.Struct("!BxxxxxHH")
_ECHO_HEADER_BYTES = 8


class Kind(Enum):
    REFLECTION = auto()  # the peer's prober answered
    ECHO = auto()  # the peer answered a ping
    REFUSAL = auto()  # the peer said that nothing listens on the port
    HOP = auto()  # a router said that the TTL ran out
    TOO_BIG = auto()  # a router said that the packet does not fit its next link


class Shape(NamedTuple):
    size: int | None = None  # of the whole IP packet; None is the least
    dscp: int = 0
    session: int = 1


PLAIN = Shape()


class Answer(NamedTuple):
    kind: Kind
    sender: str
    sequence: int | None  # None if an error did not quote it
    received_ns: int
    ttl: int | None = None
    reply: stamp.Reply | None = None
    mtu: int | None = None


class Probed(NamedTuple):
    """The peer's own probe came."""

    size: int | None
    dscp: int


class Goodbye:
    """The peer's prober will answer no more."""


Arrival = Answer | Probed | Goodbye
Listener = Callable[[Arrival], None]


class Port(ABC):
    """One socket, which serves one flow of every peer."""

    def __init__(self, binding: Binding, allowances: IcmpAllowances) -> None:
        self.binding, self._allowances = binding, allowances
        self.socket = self._open()
        self._listeners: dict[str, dict[int, Listener]] = {}  # by address, and then by port
        self._loop: asyncio.AbstractEventLoop | None = None

    def listen(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self.socket, self.read)

    def close(self) -> None:
        self._close_socket()

    def _close_socket(self) -> None:
        if self._loop and self.socket.fileno() >= 0:
            self._loop.remove_reader(self.socket)
        self.socket.close()

    def fresh(self) -> Self:
        """Another, listening, with a number that no NAT has seen."""
        port = type(self)(self.binding._replace(port=0), self._allowances)
        port.listen()
        return port

    def add_peer(self, address: str, port: int, listener: Listener) -> None:
        self._listeners.setdefault(address, {})[port] = listener

    def remove_peer(self, address: str, port: int, listener: Listener) -> None:
        if self._listeners.get(address, {}).get(port) == listener:
            del self._listeners[address][port]
            if not self._listeners[address]:
                del self._listeners[address]

    def ask(
        self, address: str, port: int, sequence: int, ttl: int | None, shape: Shape
    ) -> int | None:
        """Returns when the packet left, or None if the socket had no room for it."""
        length = shape.size - self.socket.overhead if shape.size else stamp.SIZE
        if length < stamp.SIZE:
            raise CannotSend("this size is smaller than a probe over IPv6")
        try:
            build = self._builder(sequence, shape.session, length)
            return self.socket.send(build, address, port, ttl, shape.dscp)
        except CannotSend:
            if self.socket.interface_was_replaced():
                with suppress(OSError):
                    renewed = self._open()
                    self._close_socket()
                    self.socket = renewed
                    self.listen()
            raise

    def read(self) -> None:
        for arrival in self.socket.receive():
            if isinstance(arrival, IcmpError):
                self._on_error(arrival)
            else:
                self._on_datagram(arrival)

    def _tell(self, address: str, port: int, arrival: Arrival) -> None:
        if listener := self._listeners.get(address, {}).get(port):
            listener(arrival)

    def _on_error(self, error: IcmpError) -> None:
        sender = error.sender
        if error.mtu is not None:
            kind = Kind.TOO_BIG
        elif error.ttl_ran_out:
            kind = Kind.HOP
        elif sender == error.destination.partition("%")[0]:
            kind, sender = Kind.REFUSAL, error.destination
        else:
            kind = None  # a router's "unreachable" is no answer: that probe is lost
        if kind is not Kind.TOO_BIG:  # which Linux does not limit
            self._allowances.spend(sender, is_unreachable=kind is None)
        if kind:
            sequence = self._quoted(error.quote)
            answer = Answer(kind, sender, sequence, error.received_ns, error.ttl, mtu=error.mtu)
            self._tell(error.destination, error.port, answer)

    @abstractmethod
    def _open(self) -> Socket: ...

    @abstractmethod
    def _builder(self, sequence: int, session: int, length: int) -> Callable[[int], bytes]: ...

    @abstractmethod
    def _on_datagram(self, datagram: Datagram) -> None: ...

    @abstractmethod
    def _quoted(self, quote: bytes) -> int | None: ...


class StampPort(Port):
    """Sends and reflects on one port, so that our way back is the peer's way out."""

    def __init__(self, binding: Binding, allowances: IcmpAllowances) -> None:
        super().__init__(binding, allowances)
        self._reflector = Reflector()
        self._admitted: frozenset[str] = frozenset()

    def admit(self, addresses: frozenset[str]) -> None:
        self._admitted = addresses
        self._reflector.dismiss(self._serves, self.socket)

    def remove_peer(self, address: str, port: int, listener: Listener) -> None:
        super().remove_peer(address, port, listener)
        self._reflector.dismiss(self._serves, self.socket)

    def close(self) -> None:
        self._reflector.dismiss(lambda _: False, self.socket)
        super().close()

    def _serves(self, address: str) -> bool:
        return address in self._listeners or address in self._admitted

    def _open(self) -> Socket:
        return Socket(self.binding, socket.IPPROTO_UDP)

    def _builder(self, sequence: int, session: int, length: int) -> Callable[[int], bytes]:
        return lambda now: stamp.request(sequence, now, session, length)

    def _on_datagram(self, datagram: Datagram) -> None:
        payload, address, port, received_ns, ttl, dscp, _ = datagram
        if not self._serves(address):
            return
        match stamp.parse(payload):
            case stamp.Request() as request:
                self._reflector.reflect(request, datagram, self.socket)
                size = len(payload) + self.socket.overhead if len(payload) > stamp.SIZE else None
                self._tell(address, port, Probed(size, dscp))
            case stamp.Reply() as reply:
                answer = Answer(Kind.REFLECTION, address, reply.sequence, received_ns, ttl, reply)
                self._tell(address, port, answer)
            case None if payload == stamp.GOODBYE:
                self._tell(address, port, Goodbye())

    def _quoted(self, quote: bytes) -> int | None:
        return stamp.quoted_sequence(quote)


class EchoPort(Port):
    """A ping socket. Linux gives one to the groups in net.ipv4.ping_group_range."""

    def _open(self) -> Socket:
        is_ipv4 = self.binding.family == socket.AF_INET
        return Socket(self.binding, socket.IPPROTO_ICMP if is_ipv4 else socket.IPPROTO_ICMPV6)

    def _builder(self, sequence: int, session: int, length: int) -> Callable[[int], bytes]:
        request_type = 8 if self.binding.family == socket.AF_INET else 128
        # The complement keeps the checksum the same, since some load balancers hash it.
        packet = _ECHO.pack(request_type, sequence, SEQUENCES - 1 - sequence)
        return lambda _: packet.ljust(_ECHO_HEADER_BYTES + length, b"\0")

    def _on_datagram(self, datagram: Datagram) -> None:
        payload, address, _, received_ns, ttl, *_ = datagram
        self._tell(address, 0, Answer(Kind.ECHO, address, self._quoted(payload), received_ns, ttl))

    def _quoted(self, quote: bytes) -> int | None:
        return int.from_bytes(quote[6:8]) if len(quote) >= _ECHO_HEADER_BYTES else None
