"""The subnets of this host's addresses, which Linux tells any user over netlink."""

import socket
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

# From Linux's headers.
_RTM_NEWADDR, _RTM_GETADDR = 20, 22
_DUMP_REQUEST = 0x301
_IFA_ADDRESS, _IFA_LOCAL = 1, 2
_MESSAGE = struct.Struct("IHHII")  # length, type, flags, sequence, sender
_ADDRESS = struct.Struct("BBBBI")  # family, prefix length, flags, scope, interface
_ATTRIBUTE = struct.Struct("HH")  # length, type

_FRESH_SECONDS = 5  # every flow asks, and a host may have thousands of addresses


def prefix_length(address: str) -> int | None:
    """None if no interface has this address, or if a sandbox forbids the question."""
    return _prefix_lengths(time.monotonic() // _FRESH_SECONDS).get(address)


@lru_cache(1)
def _prefix_lengths(_period: float) -> dict[str, int]:
    lengths: dict[str, int] = {}
    with suppress(OSError):
        for message in _address_messages():
            family, length, *_ = _ADDRESS.unpack_from(message)
            attributes = dict(_parts(message[_ADDRESS.size :], _ATTRIBUTE))
            packed = attributes.get(_IFA_ADDRESS)
            # The two differ on a point-to-point link, whose length is that of the far end.
            is_own = packed == attributes.get(_IFA_LOCAL, packed)
            if packed and is_own and family in (socket.AF_INET, socket.AF_INET6):
                address = socket.inet_ntop(family, packed)
                lengths[address] = min(length, lengths.get(address, length))
    return lengths


def _address_messages() -> Iterator[bytes]:
    header = _MESSAGE.pack(_MESSAGE.size + _ADDRESS.size, _RTM_GETADDR, _DUMP_REQUEST, 0, 0)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.settimeout(1)
        kernel.send(header + bytes(_ADDRESS.size))
        while True:
            for kind, message in _parts(kernel.recv(2**16), _MESSAGE):
                if kind != _RTM_NEWADDR:  # the end, or an error
                    return
                yield message


def _parts(packed: bytes, header: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """The type and body of each message or attribute. Each starts at a multiple of four bytes."""
    start = 0
    while start < len(packed):
        length, kind, *_ = header.unpack_from(packed, start)
        yield kind, packed[start + header.size : start + length]
        start += (length + 3) // 4 * 4
