"""Probes that give only their two ends, and the records that say which way they go."""

import sys
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Self

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.addresses import canonical, node_name
from pipeline.records.names import check_links, check_name, quoted

ANNOUNCEMENT_FIELDS = {
    *("ts", "source", "target", "flow", "route", "way_out"),
    *("addresses", "silent", "assumed", "prefix"),
}
_LONGEST_PREFIX, _MOST_TTL = 128, 255
_STAR = "*"


@dataclass(frozen=True, slots=True)
class Pair:
    """A source and a target. Each of their flows may take its own route."""

    source: str
    target: str
    flow: int = 0

    @classmethod
    def checked(cls, source: object, target: object, flow: object = None) -> Self:
        if flow is None:
            flow = 0
        if type(flow) is not int or not 0 <= flow < limits.FLOWS:
            raise InputError(f"flow must be from 0 to {limits.FLOWS - 1}, not {quoted(flow)}")
        source, target = check_name(source, "source"), canonical(check_name(target, "target"))[0]
        pair = cls(sys.intern(source), target, flow)
        if 2 * (len(source) + 1) + len(target) > limits.NAME_LENGTH:
            check_name(pair.direct_link, "link")
        return pair

    @staticmethod
    def remembered(source: object, target: object, flow: object = None) -> "Pair":
        """`checked`, but only once for a pair that keeps coming."""
        try:
            return _known_pairs(source, target, flow)
        except TypeError:  # an unhashable field, which the check names
            return Pair.checked(source, target, flow)

    @property
    def direct_link(self) -> str:
        """The one link that stands for the whole way while no route is known."""
        return f"{self.source}>{node_name(self.target, self.source)}"

    @property
    def label(self) -> str:
        return f"{self.source}:{self.target}" + (f"#{self.flow}" if self.flow else "")

    def fields(self) -> Json:
        ends = {"source": self.source, "target": self.target}
        return ends | {"flow": self.flow} if self.flow else ends


_known_pairs = lru_cache(200_000, typed=True)(Pair.checked)


@dataclass(frozen=True, slots=True)
class Announcement:
    """The links that a pair's probes cross from now on: all of them, or those of the way out."""

    pair: Pair
    links: tuple[str, ...]
    one_way: bool = False
    addresses: tuple[str, str] | None = None  # the source's own, and the target's
    silent: tuple[int, ...] | None = None  # for each hop, the silent routers just before it
    assumed: tuple[int, ...] = ()  # the places of hops that were taken from other routes
    prefix: int | None = None  # the length of the source's subnet

    @classmethod
    def from_record(cls, record: Json) -> Self:
        pair = Pair.remembered(record.get("source"), record.get("target"), record.get("flow"))
        if "route" in record and "way_out" in record:
            raise InputError("the record has both route and way_out")
        if "route" in record:
            links = check_links(record["route"])
            return cls(pair, links, silent=_silent(record.get("silent"), len(links)))
        links = tuple(map(sys.intern, check_links(record["way_out"])))  # a fleet shares its hops
        return cls(
            pair,
            links,
            one_way=True,
            addresses=_addresses(record.get("addresses")),
            silent=_silent(record.get("silent"), len(links)),
            assumed=_whole_numbers(record.get("assumed") or (), "assumed", len(links) - 1),
            prefix=_prefix(record.get("prefix")),
        )._without_stars()

    def _without_stars(self) -> Self:
        """A hop written as traceroute's `*` is a silent router."""
        if _STAR not in self.links:
            return self
        hops, counts = list(self.links), list(self.silent or [0] * len(self.links))
        if hops[-1] == _STAR:  # the trace did not arrive
            hops.append(self.addresses[1] if self.addresses else self.pair.target)
            counts.append(0)
        kept = [place for place, hop in enumerate(hops) if hop != _STAR]
        silent = (b - a - 1 + sum(counts[a + 1 : b + 1]) for a, b in pairwise([-1, *kept]))
        return replace(
            self,
            links=tuple(hops[place] for place in kept),
            silent=tuple(min(count, _MOST_TTL) for count in silent),
            assumed=tuple(kept.index(place) for place in self.assumed if place in kept),
        )

    def fields(self) -> Json:
        optional = {
            "addresses": self.addresses,
            "silent": self.silent,
            "assumed": self.assumed or None,
            "prefix": self.prefix,
        }
        fields = self.pair.fields() | {"way_out" if self.one_way else "route": self.links}
        return fields | {name: value for name, value in optional.items() if value is not None}


def _addresses(addresses: object) -> tuple[str, str] | None:
    if addresses is None:
        return None
    if not isinstance(addresses, list | tuple) or len(addresses) != 2:
        raise InputError("addresses must be a list of two: the source's and the target's")
    own, peer = (canonical(check_name(address, "host"))[0] for address in addresses)
    return sys.intern(own), sys.intern(peer)


def _silent(counts: object, hops: int) -> tuple[int, ...] | None:
    if counts is None:
        return None
    if len(silent := _whole_numbers(counts, "silent", _MOST_TTL)) != hops:
        raise InputError(f"silent must have a count for each of the {hops} hops")
    return silent


def _prefix(length: object) -> int | None:
    if length is None or (type(length) is int and 0 <= length <= _LONGEST_PREFIX):
        return length
    raise InputError(f"prefix must be a length from 0 to {_LONGEST_PREFIX}, not {quoted(length)}")


def _whole_numbers(numbers: object, field: str, most: int) -> tuple[int, ...]:
    if isinstance(numbers, list | tuple) and all(
        type(number) is int and 0 <= number <= most for number in numbers
    ):
        return tuple(numbers)
    raise InputError(f"{field} must be a list of whole numbers from 0 to {most}")


def is_announcement(record: Json) -> bool:
    names_a_route = "route" in record or "way_out" in record
    return names_a_route and "target" in record and not record.keys() & {"delay_ms", "value"}


def is_plain_announcement(record: Json) -> bool:
    """With no other fields, which could make it a row of somebody's own table."""
    return record.keys() <= ANNOUNCEMENT_FIELDS and is_announcement(record)
