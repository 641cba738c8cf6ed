"""How a peer is written, on the command line or in a file."""

import re
import socket
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.records.names import check_name, quoted

_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*(?!\d+\.?$)[\w-]{1,63}\.?")
_WITH_PORT = re.compile(r"(?:\[(.*)\]|([^:]*)):([0-9]{1,5})")
_ZONE = re.compile(r"[^\s/:]{1,15}")


class Peer(NamedTuple):
    name: str
    host: str  # an address, or a name to look up
    address: str | None  # as the kernel writes it; None if it must be looked up
    port: int | None = None  # of a reflector that has its own

    @property
    def place(self) -> str:
        """The same however the address or host name is spelt."""
        return self.address or self.host.lower().removesuffix(".")


def parse_peer(text: str, interface: str | None = None) -> Peer:
    """A link-local address with no zone is on `interface`."""
    name, named, host = (part.strip() for part in text.rpartition("="))
    port = None
    if found := _WITH_PORT.fullmatch(host):
        host, port = found[1] or found[2] or "", int(found[3])
        if not 0 < port < 2**16:
            raise InputError(f"the port of the peer {quoted(text)} is not from 1 to 65535")
    address = _address(host.removeprefix("[").removesuffix("]"), interface)
    if address is None and not _HOST_NAME.fullmatch(host):
        raise InputError(f"the peer {quoted(text)} is not [NAME=]ADDRESS[:PORT]")
    if _is_a_peer_too(name):
        raise InputError(f"{quoted(text)} holds several peers; give one a line or argument")
    return Peer(check_name(name, "peer") if named else host, host, address, port)


def parse_peers(text: str, origin: str, interface: str | None = None) -> Iterator[Peer]:
    """One peer a line; # starts a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        if entry := re.sub(r"(^|\s)#.*", "", line).strip():
            try:
                yield parse_peer(entry, interface)
            except InputError as error:
                raise InputError(f"{origin}, line {number}: {error}") from None


def is_loopback(address: str) -> bool:
    return ip_address(address).is_loopback


def _is_a_peer_too(name: str) -> bool:
    """`a=10.0.0.1 b=10.0.0.2` would otherwise be one peer with a long name."""
    return bool(re.search(r"=\s*[^\s,;=]*[.:][^\s,;=]*[\s,;]", name))


def _address(text: str, interface: str | None) -> str | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    if isinstance(address, IPv6Address):
        address = address.ipv4_mapped or address
    if address.is_multicast or address.is_unspecified or address.packed == b"\xff" * 4:
        raise InputError(f"{text} is not the address of one host")
    if isinstance(address, IPv4Address):
        return str(address)
    written = socket.inet_ntop(socket.AF_INET6, address.packed)
    if not address.is_link_local:
        return written
    zone = address.scope_id or interface
    if not (zone and _ZONE.fullmatch(zone)):
        raise InputError(
            f"{quoted(text)} is link-local; name its interface, as in {written}%eth0, "
            "or give --interface"
        )
    return f"{written}%{_interface_name(zone)}"


def _interface_name(zone: str) -> str:
    """A zone may be an interface's number."""
    if not zone.isdecimal():
        return zone
    return dict(socket.if_nameindex()).get(int(zone), zone)
