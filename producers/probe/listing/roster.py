"""What a list means for this host: which entry it is, and which others it probes."""

import socket
from collections.abc import Iterable
from dataclasses import dataclass

from pipeline.errors import InputError
from pipeline.records.names import quoted
from producers.probe.listing.fanout import pair_up
from producers.probe.listing.peers import Peer, is_loopback
from producers.probe.packets.sockets import is_local


@dataclass(frozen=True)
class Roster:
    name: str
    own: Peer | None
    own_address: str | None  # to send from, if the list gives one
    probed: tuple[Peer, ...]
    answered: frozenset[str]  # the other entries' addresses
    has_left: bool = False

    @classmethod
    def first(cls, listed: Iterable[Peer], name: str, fanout: int | None = None) -> "Roster":
        peers = _checked(listed)
        own = _own_entries(peers, name, fanout)
        if len(own) == len(peers):
            but = " but this host" if own else ""
            raise InputError(f"no peers{but}: give [NAME=]ADDRESS or --peers FILE")
        if fanout and not own:
            raise InputError(
                f"--fanout needs this host in the list, but no entry is named {quoted(name)} or "
                "has one of its addresses; give its entry's name with --name"
            )
        return cls._of(peers, own, name, fanout)

    def revised(self, listed: Iterable[Peer], fanout: int | None) -> "Roster":
        peers = _checked(listed)
        # Where it is counts for more than what it is called, unless that address has gone.
        own = [peer for peer in peers if self.own and peer.place == self.own.place]
        if not own or (self.own_address and not is_local(self.own_address)):
            own = _own_entries(peers, self.name, fanout) or own
        if self.own and not own:
            return Roster(self.name, self.own, self.own_address, (), _addresses(peers), True)
        goes_by_its_entry = self.own is not None and self.own.name == self.name
        return self._of(peers, own, own[0].name if goes_by_its_entry else self.name, fanout)

    @classmethod
    def _of(cls, peers: list[Peer], own: list[Peer], name: str, fanout: int | None) -> "Roster":
        probed = others = [peer for peer in peers if peer not in own]
        if fanout:  # by place, so that a new name moves no pair
            partners = pair_up([peer.place for peer in peers], fanout)
            chosen = set().union(*(partners[entry.place] for entry in own))
            probed = [peer for peer in others if peer.place in chosen]
        usable = (peer.address for peer in own if peer.address and is_local(peer.address))
        # Listening everywhere, it would itself receive what it sends to a loopback peer.
        on_loopback = others and all(peer.address and is_loopback(peer.address) for peer in others)
        own_address = next(usable, "127.0.0.1" if on_loopback else None)
        return cls(name, own[0] if own else None, own_address, tuple(probed), _addresses(others))


def is_this_host(address: str) -> bool:
    """Loopback addresses do not count, so that several probers can share a machine."""
    return not is_loopback(address) and is_local(address)


def _own_entries(peers: list[Peer], name: str, fanout: int | None) -> list[Peer]:
    own = [peer for peer in peers if peer.name == name]
    own = own or [peer for peer in peers if peer.address and is_this_host(peer.address)]
    if own or not fanout:
        return own
    # Thousands of names cannot be looked up to find ours, but web1 may be web1.example.com.
    ours = {name.lower(), socket.gethostname().lower()}
    alike = [
        peer
        for peer in peers
        if not peer.address and any(_same_host(peer.place, each) for each in ours)
    ]
    return alike if len(alike) == 1 else []


def _same_host(one: str, other: str) -> bool:
    return f"{one}.".startswith(f"{other}.") or other.startswith(f"{one}.")


def _addresses(peers: list[Peer]) -> frozenset[str]:
    return frozenset(peer.address for peer in peers if peer.address)


def _checked(listed: Iterable[Peer]) -> list[Peer]:
    peers = _distinct(listed)
    # One port cannot serve both kinds, and the probes that it could not send would look lost.
    example = {is_loopback(peer.address): peer.address for peer in peers if peer.address}
    if len(example) > 1:
        raise InputError(
            f"{example[True]} is a loopback address and {example[False]} is not; "
            "list each host by an address that the others can reach"
        )
    return peers


def _distinct(listed: Iterable[Peer]) -> list[Peer]:
    by_name: dict[str, Peer] = {}
    by_place: dict[str, Peer] = {}
    for peer in listed:
        namesake = by_name.setdefault(peer.name, peer)
        neighbour = by_place.setdefault(peer.place, peer)
        if namesake.place != peer.place:
            raise InputError(f"two peers are named {quoted(peer.name)}; give each its own name")
        if neighbour.name != peer.name:
            names = f"{quoted(neighbour.name)} and {quoted(peer.name)}"
            raise InputError(f"{peer.place} is listed twice, as {names}")
        if neighbour.port != peer.port:
            raise InputError(f"{peer.place} is listed twice, with different ports")
    return list(by_name.values())
