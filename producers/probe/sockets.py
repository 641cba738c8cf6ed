"""Linux datagram sockets that give receive times, TTLs and ICMP errors without privilege."""

import errno
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

# From Linux's headers; Python does not name them all.
_SO_TIMESTAMPNS = 35
_IP_PKTINFO, _IP_RECVERR, _IP_RECVTTL = 8, 11, 12
_IPV6_RECVERR, _IPV6_AUTOFLOWLABEL = 25, 70

_TIMESPEC = struct.Struct("ll")
_INT = struct.Struct("i")
_BUFFER_BYTES = 2**20
_READS_AT_ONCE = 256  # so that a flood cannot hold up the timers
_SEND_TRIES = 4

# An ICMP error also fails the socket's next call, whatever that is for, with one of these.
_LEFT_BY_ICMP = {
    errno.EACCES,
    errno.ECONNREFUSED,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
    errno.EMSGSIZE,
    errno.ENETUNREACH,
    errno.ENOPROTOOPT,
    errno.EPROTO,
}

Control = tuple[int, int, bytes]


class _Dialect(NamedTuple):
    """What differs between IPv4 and IPv6."""

    level: int
    switched_on: tuple[int, ...]
    ttl: int
    packet_info: int
    error: int
    icmp_origin: int
    time_exceeded: int
    unreachable: int
    offender: slice  # where an error holds its sender's address
    interface: slice  # where packet information holds the interface's number


_DIALECTS = {
    socket.AF_INET: _Dialect(
        level=socket.IPPROTO_IP,
        switched_on=(_IP_RECVERR, _IP_RECVTTL, _IP_PKTINFO),
        ttl=socket.IP_TTL,
        packet_info=_IP_PKTINFO,
        error=_IP_RECVERR,
        icmp_origin=2,
        time_exceeded=11,
        unreachable=3,
        offender=slice(20, 24),
        interface=slice(0, 4),
    ),
    socket.AF_INET6: _Dialect(
        level=socket.IPPROTO_IPV6,
        switched_on=(_IPV6_RECVERR, socket.IPV6_RECVHOPLIMIT, socket.IPV6_RECVPKTINFO),
        ttl=socket.IPV6_HOPLIMIT,
        packet_info=socket.IPV6_PKTINFO,
        error=_IPV6_RECVERR,
        icmp_origin=3,
        time_exceeded=3,
        unreachable=1,
        offender=slice(24, 40),
        interface=slice(16, 20),
    ),
}


class Datagram(NamedTuple):
    payload: bytes
    address: str
    port: int
    received_ns: int
    ttl: int
    packet_info: bytes  # says which of this host's addresses it came to


class IcmpError(NamedTuple):
    quote: bytes  # the start of our payload; some routers quote none
    destination: str
    sender: str
    received_ns: int
    ttl_ran_out: bool  # else the destination is unreachable


class Socket:
    def __init__(
        self, family: socket.AddressFamily, protocol: int, address: str, port: int
    ) -> None:
        self._family, self._dialect = family, _DIALECTS[family]
        self._socket = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, protocol)
        try:
            self._set_options(protocol)
            self._socket.bind((address, port))
        except OSError:
            self.close()
            raise

    def _set_options(self, protocol: int) -> None:
        set_option = self._socket.setsockopt
        set_option(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        set_option(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        set_option(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        for option in self._dialect.switched_on:
            set_option(self._dialect.level, option, 1)
        if self._family == socket.AF_INET6:
            # Load balancers hash the flow label, which must not vary within a flow.
            set_option(socket.IPPROTO_IPV6, _IPV6_AUTOFLOWLABEL, 0)
            if protocol == socket.IPPROTO_UDP:
                set_option(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def send(
        self, build: Callable[[int], bytes], address: str, port: int, ttl: int | None
    ) -> int | None:
        """Send `build(now)`, and return that time. None means that the socket had no room."""
        control = [(self._dialect.level, self._dialect.ttl, _INT.pack(ttl))] if ttl else []
        return self._send(build, (address, port), control)

    def answer(self, build: Callable[[int], bytes], asked: Datagram) -> None:
        """Send from the address that was asked, by whichever interface the routes choose."""
        info = bytearray(asked.packet_info)
        info[self._dialect.interface] = bytes(4)
        control = [(self._dialect.level, self._dialect.packet_info, bytes(info))]
        self._send(build, (asked.address, asked.port), control)

    def _send(
        self, build: Callable[[int], bytes], to: tuple[str, int], control: list[Control]
    ) -> int | None:
        for _ in range(_SEND_TRIES):
            now = time.time_ns()
            try:
                self._socket.sendmsg([build(now)], control, 0, to)
            except BlockingIOError:
                return None
            except OSError as error:
                if error.errno in _LEFT_BY_ICMP:
                    continue
            break
        return now  # a packet that this host could not route, or dropped, is lost like any other

    def receive(self) -> Iterator[Datagram | IcmpError]:
        """What is waiting."""
        dialect = self._dialect
        for payload, control, origin, received_ns in self._read(0):
            (ttl,) = _INT.unpack(control[dialect.level, dialect.ttl])
            info = control.get((dialect.level, dialect.packet_info), b"")
            yield Datagram(payload, origin[0], origin[1], received_ns, ttl, info)
        for quote, control, destination, received_ns in self._read(socket.MSG_ERRQUEUE):
            error = control[dialect.level, dialect.error]
            source, kind = error[4:6]
            ran_out = kind == dialect.time_exceeded
            if source == dialect.icmp_origin and (ran_out or kind == dialect.unreachable):
                sender = socket.inet_ntop(self._family, error[dialect.offender])
                yield IcmpError(quote, destination[0], sender, received_ns, ran_out)

    def _read(
        self, flags: int
    ) -> Iterator[tuple[bytes, dict[tuple[int, int], bytes], tuple[str, int], int]]:
        for _ in range(_READS_AT_ONCE):
            try:
                payload, messages, _, address = self._socket.recvmsg(128, 512, flags)
            except BlockingIOError:
                return
            except OSError:  # left by an ICMP error, which the error queue gives in full
                continue
            control = {(level, kind): value for level, kind, value in messages}
            seconds, nanoseconds = _TIMESPEC.unpack(control[socket.SOL_SOCKET, _SO_TIMESTAMPNS])
            yield payload, control, address, seconds * 10**9 + nanoseconds


def family_of(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def source_towards(address: str, bound_to: str = "") -> str | None:
    """The address that this host would send from, if it can send at all. Nothing is sent."""
    with suppress(OSError), socket.socket(family_of(address), socket.SOCK_DGRAM) as trial:
        trial.bind((bound_to, 0))
        trial.connect((address, 9))
        return str(trial.getsockname()[0])
    return None


def is_local(address: str) -> bool:
    return source_towards(address, bound_to=address) is not None
