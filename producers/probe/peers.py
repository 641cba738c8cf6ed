"""The list of peers, and which of its entries is this host."""

import re
import socket
from collections.abc import Iterable, Iterator
from ipaddress import IPv6Address, ip_address
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.records.names import check_name, quoted
from pipeline.records.text import read_text
from producers.probe.sockets import is_local

_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*(?!\d+\.?$)[\w-]{1,63}\.?")


class Peer(NamedTuple):
    name: str
    host: str  # an address, or a name to look up
    address: str | None  # as the kernel writes it; None if it must be looked up
    port: int | None = None  # of a reflector that has its own


def parse_peer(text: str) -> Peer:
    name, named, host = (part.strip() for part in text.rpartition("="))
    address = _address(host.removeprefix("[").removesuffix("]"))
    if address is None and not _HOST_NAME.fullmatch(host):
        raise InputError(f"the peer {quoted(text)} is not [NAME=]ADDRESS, with no port or range")
    return Peer(check_name(name, "peer") if named else host, host, address)


def read_peers(path: Path) -> Iterator[Peer]:
    """One peer a line; # starts a comment."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if entry := re.sub(r"(^|\s)#.*", "", line).strip():
            try:
                yield parse_peer(entry)
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from None


def split_off_self(listed: Iterable[Peer], name: str) -> tuple[str | None, list[Peer]]:
    """This host's address, if the list gives one that it can send from, and the other entries."""
    peers = _distinct(listed)
    own = [peer for peer in peers if peer.name == name]
    own = own or [peer for peer in peers if peer.address and is_this_host(peer.address)]
    others = [peer for peer in peers if peer not in own]
    if not others:
        but = " but this host" if own else ""
        raise InputError(f"no peers{but}: give [NAME=]ADDRESS or --peers FILE")
    _refuse_mixed(peers)
    usable = (peer.address for peer in own if peer.address and is_local(peer.address))
    # Listening everywhere, it would itself receive what it sends to a loopback peer.
    on_loopback = all(peer.address and is_loopback(peer.address) for peer in others)
    return next(usable, "127.0.0.1" if on_loopback else None), others


def _refuse_mixed(peers: list[Peer]) -> None:
    """One port cannot serve both kinds, and the probes that it could not send would look lost."""
    example = {is_loopback(peer.address): peer.address for peer in peers if peer.address}
    if len(example) > 1:
        raise InputError(
            f"{example[True]} is a loopback address and {example[False]} is not; "
            "list each host by an address that the others can reach"
        )


def is_loopback(address: str) -> bool:
    return ip_address(address).is_loopback


def is_this_host(address: str) -> bool:
    """Loopback addresses do not count, so that several probers can share a machine."""
    return not is_loopback(address) and is_local(address)


def _distinct(listed: Iterable[Peer]) -> list[Peer]:
    by_name: dict[str, Peer] = {}
    by_place: dict[str, Peer] = {}
    for peer in listed:
        place = peer.address or peer.host
        if (other := by_name.setdefault(peer.name, peer)) != by_place.setdefault(place, peer):
            if (other.address or other.host) != place:
                raise InputError(f"two peers are named {quoted(peer.name)}; give each its own name")
            names = f"{quoted(by_place[place].name)} and {quoted(peer.name)}"
            raise InputError(f"{place} is listed twice, as {names}")
    return list(by_name.values())


def _address(text: str) -> str | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    if isinstance(address, IPv6Address):
        address = address.ipv4_mapped or address
    if address.is_multicast or address.is_unspecified or str(address) == "255.255.255.255":
        raise InputError(f"{text} is not the address of one host")
    if address.version == 4:
        return str(address)
    if address.is_link_local:
        raise InputError(f"{text} is link-local; give an address that can be routed")
    return socket.inet_ntop(socket.AF_INET6, address.packed)
