"""A prober's word that it is not probing, and why."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.names import check_name, quoted
from pipeline.records.pairs import Pair
from pipeline.records.probes import PLAIN, Traffic

_FIELDS = {"ts", "source", "target", "probing", "cause", *Traffic._fields}
_LONGEST_CAUSE = 200
PROBING_FIELDS = {"route", "way_out", "probing"}  # of announcements and notices, and not of probes


class Probing(StrEnum):
    ON = "on"
    BLOCKED = "blocked"  # by the prober's own trouble
    PAUSED = "paused"  # it is stopping cleanly
    ENDED = "ended"  # for good


@dataclass(frozen=True, slots=True)
class Notice:
    source: str
    target: str | None  # None is all of them
    probing: Probing
    cause: str = ""
    traffic: Traffic = PLAIN

    @classmethod
    def from_record(cls, record: Json) -> Self:
        source, target = check_name(record.get("source"), "source"), record.get("target")
        probing, cause = record["probing"], record.get("cause") or ""
        if probing not in list(Probing):
            raise InputError(f"probing must be one of {', '.join(Probing)}, not {quoted(probing)}")
        if not isinstance(cause, str):
            raise InputError(f"cause must be text, not {quoted(cause)}")
        if target is not None or probing == Probing.BLOCKED:
            target = Pair.checked(source, target).target
        return cls(
            source, target, Probing(probing), cause[:_LONGEST_CAUSE], Traffic.checked(record)
        )

    def fields(self) -> Json:
        named = {"source": self.source, "target": self.target}
        named |= {"probing": self.probing.value, "cause": self.cause}
        return {field: text for field, text in named.items() if text} | self.traffic.fields()


def is_notice(record: Json) -> bool:
    return "probing" in record and not record.keys() & {"delay_ms", "value"}


def is_plain_notice(record: Json) -> bool:
    return "probing" in record and record.keys() <= _FIELDS
