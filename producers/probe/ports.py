"""The two ways to ask a peer for an answer: STAMP over UDP, and ICMP echo."""

import socket
import struct
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from producers.probe import stamp
from producers.probe.rates import IcmpAllowances, TokenBucket
from producers.probe.sockets import Datagram, IcmpError, Socket

REFLECTIONS_PER_SECOND = 200  # for each peer and flow
SEQUENCES = 2**16  # as many as an echo can tell apart

_ECHO = struct.Struct("!BxxxxxHH34x")  # as long as a STAMP packet


class Kind(Enum):
    REFLECTION = auto()  # the peer's prober answered
    ECHO = auto()  # the peer answered a ping
    REFUSAL = auto()  # the peer said that nothing listens on the port
    HOP = auto()  # a router said that the TTL ran out


class Answer(NamedTuple):
    kind: Kind
    sender: str
    sequence: int | None  # None if an error did not quote it
    received_ns: int
    held_ns: int = 0
    ttl: int | None = None


class Port(ABC):
    """One socket, which serves one flow of every peer."""

    def __init__(self, opened: Socket, allowances: IcmpAllowances) -> None:
        self.socket, self._allowances = opened, allowances
        self._listeners: dict[str, Callable[[Answer], None]] = {}
        self.admitted: frozenset[str] = frozenset()

    def add_peer(self, address: str, listener: Callable[[Answer], None]) -> None:
        self._listeners[address] = listener

    def remove_peer(self, address: str) -> None:
        del self._listeners[address]

    def read(self) -> None:
        for arrival in self.socket.receive():
            if isinstance(arrival, IcmpError):
                self._on_error(arrival)
            elif arrival.address in self._listeners or arrival.address in self.admitted:
                self._on_datagram(arrival)

    def _on_error(self, error: IcmpError) -> None:
        self._allowances.spend(error.sender)
        listener = self._listeners.get(error.destination)
        # A router's "unreachable" is no answer: that probe is lost.
        if listener and (error.ttl_ran_out or error.sender == error.destination):
            kind = Kind.HOP if error.ttl_ran_out else Kind.REFUSAL
            listener(Answer(kind, error.sender, self._quoted(error.quote), error.received_ns))

    @abstractmethod
    def ask(self, address: str, sequence: int, ttl: int | None) -> int | None:
        """Returns when the packet left, or None if the socket had no room for it."""

    @abstractmethod
    def _on_datagram(self, datagram: Datagram) -> None: ...

    @abstractmethod
    def _quoted(self, quote: bytes) -> int | None: ...


class StampPort(Port):
    """Sends and reflects on one port, so that our way back is the peer's way out."""

    def __init__(
        self, family: socket.AddressFamily, address: str, port: int, allowances: IcmpAllowances
    ) -> None:
        super().__init__(Socket(family, socket.IPPROTO_UDP, address, port), allowances)
        self._port = port
        limit = partial(TokenBucket, REFLECTIONS_PER_SECOND, REFLECTIONS_PER_SECOND)
        self._reflections = defaultdict[str, TokenBucket](limit)

    def ask(self, address: str, sequence: int, ttl: int | None) -> int | None:
        return self.socket.send(partial(stamp.request, sequence), address, self._port, ttl)

    def _on_datagram(self, datagram: Datagram) -> None:
        _, address, port, received_ns, ttl, _ = datagram
        match stamp.parse(datagram.payload):
            case stamp.Request() as request if self._reflections[address].take():
                self.socket.answer(partial(stamp.reply, request, ttl, received_ns), datagram)
            case stamp.Reply(sequence, held_ns) if (
                port == self._port and address in self._listeners
            ):
                answer = Answer(Kind.REFLECTION, address, sequence, received_ns, held_ns, ttl)
                self._listeners[address](answer)

    def _quoted(self, quote: bytes) -> int | None:
        return stamp.quoted_sequence(quote)


class EchoPort(Port):
    """A ping socket. Linux gives one to the groups in net.ipv4.ping_group_range."""

    def __init__(
        self, family: socket.AddressFamily, address: str, allowances: IcmpAllowances
    ) -> None:
        is_ipv4 = family == socket.AF_INET
        protocol = socket.IPPROTO_ICMP if is_ipv4 else socket.IPPROTO_ICMPV6
        super().__init__(Socket(family, protocol, address, 0), allowances)
        self._request_type = 8 if is_ipv4 else 128

    def ask(self, address: str, sequence: int, ttl: int | None) -> int | None:
        # The complement keeps the checksum the same, since some load balancers hash it.
        packet = _ECHO.pack(self._request_type, sequence, SEQUENCES - 1 - sequence)
        return self.socket.send(lambda _: packet, address, 0, ttl)

    def _on_datagram(self, datagram: Datagram) -> None:
        payload, address, _, received_ns, ttl, _ = datagram
        answer = Answer(Kind.ECHO, address, self._quoted(payload), received_ns, ttl=ttl)
        self._listeners[address](answer)

    def _quoted(self, quote: bytes) -> int | None:
        return int.from_bytes(quote[6:8]) if len(quote) >= 8 else None
