"""Addresses and host names: one spelling for each, and which mean something only locally."""

import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network

from pipeline.records.names import check_name

Ranges = Sequence[IPv4Network | IPv6Network]

_PRIVATE = [
    ipaddress.ip_network(network)
    for network in (
        *("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10"),
        *("127.0.0.0/8", "169.254.0.0/16", "192.0.0.0/24", "fc00::/7", "fe80::/10", "::1/128"),
    )
]
_LOCAL_DOMAINS = (".lan", ".local", ".home", ".localdomain", ".internal", ".home.arpa", ".box")


@lru_cache(maxsize=65_536)
def parsed(name: str) -> IPv4Address | IPv6Address | None:
    """The address that a name spells, if it does."""
    with suppress(ValueError):
        address = ipaddress.ip_address(name)
        return getattr(address, "ipv4_mapped", None) or address
    return None


@lru_cache(maxsize=65_536)
def canonical(name: str) -> tuple[str, bool]:
    """The usual spelling of an address or host name, and whether it is private."""
    if (address := parsed(name)) is None:
        return name, "." not in name or name.endswith(_LOCAL_DOMAINS)
    return str(address), any(address in network for network in _PRIVATE)


def node_name(address: object, source: str, shared: Ranges = ()) -> str:
    """An address that only means something near its source is marked with that source.

    Those in the `shared` ranges mean the same to every source.
    """
    name, private = canonical(check_name(address, "hop"))
    if private and shared and (number := parsed(name)):
        private = not any(number in network for network in shared)
    return f"{name}@{source}" if private else name


def public_address(address: object) -> str | None:
    name, private = canonical(check_name(address, "source"))
    return None if private else name
