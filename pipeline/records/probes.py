"""What a prober may add to a sample: the packet's size and class, and the way that was hurt."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.records.pairs import Pair

DETAIL_FIELDS = ("hurt_way", "ip_size", "ip_dscp")
PAIR_FIELDS = ("source", "target", "flow", *DETAIL_FIELDS)
_MOST = {"ip_size": 65_575, "ip_dscp": 63}


class Way(IntEnum):
    """The half of a round trip that lost or delayed a probe. Each half is a bit."""

    UNKNOWN = 0
    OUT = 1
    BACK = 2
    BOTH = 3

    def turned(self) -> "Way":
        return {Way.OUT: Way.BACK, Way.BACK: Way.OUT}.get(self, self)


_WAYS = {None: Way.UNKNOWN, "out": Way.OUT, "back": Way.BACK, "both": Way.BOTH}


class Traffic(NamedTuple):
    """How a probe differs from a plain one."""

    ip_size: int | None = None
    ip_dscp: int | None = None

    @classmethod
    def checked(cls, record: Mapping[str, Any]) -> "Traffic":
        for field, most in _MOST.items():
            value = record.get(field)
            if value is not None and not (type(value) is int and 0 <= value <= most):
                raise InputError(f"{field} must be from 0 to {most:,}, not {quoted(value)}")
        return cls(*map(record.get, cls._fields))

    def fields(self) -> Json:
        return {field: value for field, value in self._asdict().items() if value is not None}


PLAIN = Traffic()


@dataclass(frozen=True, slots=True)
class Probe:
    """One of a pair's probes that says more than its two ends."""

    pair: Pair
    way: Way
    traffic: Traffic

    def fields(self) -> Json:
        way = {"hurt_way": self.way.name.lower()} if self.way else {}
        return self.pair.fields() | self.traffic.fields() | way


def probe_of(record: Mapping[str, Any]) -> Pair | Probe:
    """What a sample that names its two ends is about."""
    pair = Pair.remembered(record.get("source"), record.get("target"), record.get("flow"))
    if record.keys().isdisjoint(DETAIL_FIELDS):
        return pair
    way, traffic = record.get("hurt_way"), Traffic.checked(record)
    if not isinstance(way, str | None) or way not in _WAYS:
        raise InputError(f"hurt_way must be out, back or both, not {quoted(way)}")
    return Probe(pair, _WAYS[way], traffic) if way or traffic != PLAIN else pair
