"""Linux datagram sockets that give receive times, TTLs and ICMP errors without privilege."""

import errno
import os
import socket
import struct
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from producers.probe.packets.dialects import DIALECTS

# From Linux's headers.
_SO_BINDTODEVICE, _SO_TIMESTAMPNS = 25, 35
_IPV6_FLOWLABEL_MGR, _IPV6_FLOWINFO_SEND = 32, 33
_LABEL_LEASE = struct.Struct("16s4sBBH8x")  # any destination, label, action, sharing, flags
_GET, _SHARE_WITH_ANY, _CREATE = 0, 255, 1
_LEASABLE_LABELS = 0x7FFFF
_ERROR = struct.Struct("IBBxxI")  # errno, origin, type, MTU
_TIMESPEC = struct.Struct("ll")

_BUFFER_BYTES = 2**20
_READS_AT_ONCE = 256  # so that a flood cannot hold up the timers
_SEND_TRIES = 4  # an ICMP error also fails the socket's next call, whatever that is for
_TRANSPORT_BYTES = 8  # the header of UDP, and of an echo

Control = tuple[int, int, bytes]


class Binding(NamedTuple):
    """This host's end of a flow."""

    family: socket.AddressFamily
    address: str
    port: int
    flow: int = 0
    interface: str | None = None


class Datagram(NamedTuple):
    payload: bytes
    address: str
    port: int
    received_ns: int
    ttl: int
    dscp: int
    packet_info: bytes  # says which of this host's addresses it came to


class IcmpError(NamedTuple):
    quote: bytes  # the start of our payload; some routers quote none
    destination: str
    port: int
    sender: str
    received_ns: int
    ttl_ran_out: bool
    mtu: int | None  # if the packet was too big. With neither, the destination is unreachable
    ttl: int | None  # with which the error arrived


class CannotSend(Exception):
    """This host's own trouble, in words for a notice."""


class TooLarge(CannotSend):
    pass


class Socket:
    def __init__(self, binding: Binding, protocol: int) -> None:
        self._binding, self._dialect = binding, DIALECTS[binding.family]
        self.overhead = self._dialect.header_bytes + _TRANSPORT_BYTES
        self._ttl: int | None = None
        self._dscp = self._label = self._interface = 0
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        self._socket = socket.socket(binding.family, kind, protocol)
        try:
            self._set_options(protocol)
            self._socket.bind(_socket_address(binding.address, binding.port))
        except OSError:
            self.close()
            raise

    def _set_options(self, protocol: int) -> None:
        set_option = self._socket.setsockopt
        set_option(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        set_option(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        set_option(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        for option, value in self._dialect.options.items():
            set_option(self._dialect.level, option, value)
        if interface := self._binding.interface:
            self._interface = socket.if_nametoindex(interface)
            set_option(socket.SOL_SOCKET, _SO_BINDTODEVICE, os.fsencode(interface))
        if self._binding.family == socket.AF_INET6:
            if protocol == socket.IPPROTO_UDP:
                set_option(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            with suppress(OSError):
                self._lease_label()

    def _lease_label(self) -> None:
        """Routers hash the flow label, often in place of the ports, so each flow has its own."""
        label = 1 + zlib.crc32(self._binding.flow.to_bytes(2)) % _LEASABLE_LABELS
        lease = _LABEL_LEASE.pack(
            (1).to_bytes(16), label.to_bytes(4), _GET, _SHARE_WITH_ANY, _CREATE
        )
        self._socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_FLOWLABEL_MGR, lease)
        self._socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_FLOWINFO_SEND, 1)
        self._label = label

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def interface_was_replaced(self) -> bool:
        """As a tunnel's is when it comes up again. The socket stays bound to the old one."""
        with suppress(OSError):
            name = self._binding.interface
            return bool(name and socket.if_nametoindex(name) != self._interface)
        return False

    def send(
        self, build: Callable[[int], bytes], address: str, port: int, ttl: int | None, dscp: int
    ) -> int | None:
        """Send `build(now)`, and return that time. None means that the socket had no room."""
        return self._send(build, address, port, ttl, dscp, [])

    def answer(self, build: Callable[[int], bytes], asked: Datagram) -> None:
        """Send in the class and from the address that was asked, by any interface."""
        info = bytearray(asked.packet_info)
        info[self._dialect.interface] = bytes(4)
        control = [(self._dialect.level, self._dialect.packet_info, bytes(info))]
        self._send(build, asked.address, asked.port, None, asked.dscp, control)

    def _send(
        self,
        build: Callable[[int], bytes],
        address: str,
        port: int,
        ttl: int | None,
        dscp: int,
        control: list[Control],
    ) -> int | None:
        self._mark(ttl, dscp)
        for _ in range(_SEND_TRIES):
            try:
                to = _socket_address(address, port, self._label)
                now = time.time_ns()
                self._socket.sendmsg([build(now)], control, 0, to)
            except BlockingIOError:
                return None
            except OSError as error:
                if error.errno != errno.ENOBUFS:  # the link's own queue dropped it, which is loss
                    failure = error
                    continue
            return now
        if failure.errno == errno.EMSGSIZE:
            raise TooLarge("this size is larger than this host's interface allows")
        raise CannotSend(
            f"this host cannot send to it ({str(failure.strerror or failure).lower()})"
        )

    def _mark(self, ttl: int | None, dscp: int) -> None:
        """By options, since an ICMPv6 socket ignores control messages before Linux 5.18."""
        if ttl != self._ttl:
            self._socket.setsockopt(self._dialect.level, self._dialect.set_ttl, ttl or -1)
        if dscp != self._dscp:
            self._socket.setsockopt(self._dialect.level, self._dialect.traffic_class, dscp << 2)
        self._ttl, self._dscp = ttl, dscp

    def receive(self) -> Iterator[Datagram | IcmpError]:
        """What is waiting."""
        dialect = self._dialect
        for payload, control, origin in self._read(2**16, 0):
            ttl = int.from_bytes(control[dialect.level, dialect.ttl], sys.byteorder)
            marks = control.get((dialect.level, dialect.traffic_class), b"")
            dscp = int.from_bytes(marks, sys.byteorder) >> 2
            info = control.get((dialect.level, dialect.packet_info), b"")
            yield Datagram(payload, _address(origin), origin[1], _time(control), ttl, dscp, info)
        for quote, control, to in self._read(128, socket.MSG_ERRQUEUE):
            error = control[dialect.level, dialect.error]
            number, source, kind, mtu = _ERROR.unpack_from(error)
            ran_out, too_big = kind == dialect.time_exceeded, number == errno.EMSGSIZE
            if source == dialect.icmp_origin and (
                ran_out or too_big or kind == dialect.unreachable
            ):
                sender = socket.inet_ntop(self._binding.family, error[dialect.offender])
                limit = mtu if too_big else None
                left = int.from_bytes(control.get((dialect.level, dialect.ttl), b""), sys.byteorder)
                place = _address(to), to[1]
                yield IcmpError(quote, *place, sender, _time(control), ran_out, limit, left or None)

    def _read(
        self, most_bytes: int, flags: int
    ) -> Iterator[tuple[bytes, dict[tuple[int, int], bytes], Any]]:
        for _ in range(_READS_AT_ONCE):
            try:
                payload, messages, _, address = self._socket.recvmsg(most_bytes, 512, flags)
            except BlockingIOError:
                return
            except OSError:  # left by an ICMP error, which the error queue gives in full
                continue
            yield payload, {(level, kind): value for level, kind, value in messages}, address


def _time(control: dict[tuple[int, int], bytes]) -> int:
    seconds, nanoseconds = _TIMESPEC.unpack(control[socket.SOL_SOCKET, _SO_TIMESTAMPNS])
    return int(seconds * 10**9 + nanoseconds)


def _socket_address(address: str, port: int, label: int = 0) -> tuple[Any, ...]:
    if ":" not in address:
        return address, port
    bare, _, zone = address.partition("%")
    return bare, port, label, socket.if_nametoindex(zone) if zone else 0


def _address(socket_address: tuple[Any, ...]) -> str:
    """A link-local one has its interface, as in fe80::1%eth0."""
    if len(socket_address) > 2 and socket_address[3]:
        with suppress(OSError):
            return f"{socket_address[0]}%{socket.if_indextoname(socket_address[3])}"
    return str(socket_address[0])


def family_of(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def source_towards(address: str, bound_to: str = "", interface: str | None = None) -> str | None:
    """The address that this host would send from, if it can send at all. Nothing is sent."""
    with suppress(OSError), socket.socket(family_of(address), socket.SOCK_DGRAM) as trial:
        if interface:
            trial.setsockopt(socket.SOL_SOCKET, _SO_BINDTODEVICE, os.fsencode(interface))
        trial.bind(_socket_address(bound_to, 0))
        trial.connect(_socket_address(address, 9))
        return str(trial.getsockname()[0])
    return None


def is_local(address: str) -> bool:
    return source_towards(address, bound_to=address) is not None
