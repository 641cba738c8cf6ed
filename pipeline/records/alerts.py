"""The alert record."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import accumulate
from typing import NamedTuple, Self

from pipeline.arrays import Json
from pipeline.records.snapshots import SCHEMA

# So that any alert fits in a record.
MOST_PATHS, MOST_LEVELS = 1000, 10
_MOST_CHARACTERS, _LONGEST_NAME = 40_000, 1000


class Kind(StrEnum):
    DELAY = "delay"
    LOSS = "loss"
    SILENCE = "silence"

    def level(self, normal: float, change: float) -> float:
        """A path's level after a change. A share of probes cannot leave its range."""
        return min(max(normal + change, 0.0), 1.0) if self is Kind.LOSS else normal + change


class Reason(StrEnum):
    """Why an incident ended."""

    RECOVERED = "recovered"
    ACCEPTED = "accepted"  # as the new normal
    REROUTED = "rerouted"  # no probe goes that way any more, so nothing says that it is mended
    REMOVED = "removed"  # its routes have left the network
    MERGED = "merged"  # it is a part of another incident, which goes on


class PathLevel(NamedTuple):
    path: str
    before: float
    now: float


@dataclass(frozen=True)
class Case:
    """Why the alert is believed. A level is a delay in ms, or a share of probes lost."""

    began: float | None
    before: float | None = None  # the hurt paths' mean level
    now: float | None = None
    hurt: list[PathLevel] = field(default_factory=list)
    healthy: list[PathLevel] = field(default_factory=list)  # these clear the links around it
    rerouted: list[str] = field(default_factory=list)

    @classmethod
    def load(cls, saved: Json) -> Self:
        hurt, healthy = ([PathLevel(**each) for each in saved[key]] for key in ("hurt", "healthy"))
        return replace(cls(**saved), hurt=hurt, healthy=healthy)

    def fields(self) -> Json:
        return vars(self) | {
            "hurt": [_level(each) for each in self.hurt],
            "healthy": [_level(each) for each in self.healthy],
            "rerouted": _first(self.rerouted),
        }

    def ended(self, kind: Kind, rise: float) -> "Case":
        """The paths' own levels were those of the fault, so they are left out."""
        now = None if self.before is None else kind.level(self.before, rise)
        return Case(self.began, self.before, now)


@dataclass(frozen=True)
class Alert:
    """It is firing, unless it has a `reason`."""

    network: str
    id: str
    kind: Kind
    links: list[str]
    paths: list[str] | None  # None for a silence of the whole input
    change: float
    ts: float | None
    started: float | None
    case: Case | None = None
    reason: Reason | None = None
    device: str | None = None
    scope: str | None = None
    peak: float | None = None
    ended: float | None = None
    ip_size: int | None = None  # if only probes of at least this size suffer
    ip_dscp: int | None = None
    is_turned: bool | None = None  # which way its one link is hurt, if that serves both

    @classmethod
    def load(cls, saved: Json) -> Self:
        case = saved["case"] and Case.load(saved["case"])
        return replace(cls(**saved), kind=Kind(saved["kind"]), case=case)

    def saved(self) -> Json:
        return vars(self) | {"case": self.case and self.case.fields()}

    def with_paths(self, paths: list[str]) -> Self:
        return replace(self, paths=paths[:MOST_PATHS])

    def record(self) -> Json:
        record: Json = {
            "schema": SCHEMA,
            "network": self.network,
            "id": self.id,
            "state": "resolved" if self.reason else "firing",
            "kind": self.kind.value,
            "links": _first(self.links),
            "change": self.change,
            "ts": self.ts,
            "started": self.started,
        }
        if self.paths is not None:
            record["paths"] = _first(self.paths)
        if self.reason:
            record["reason"] = self.reason.value
        optional = {
            "device": self.device,
            "scope": self.scope,
            "peak": self.peak,
            "ended": self.ended,
            "ip_size": self.ip_size,
            "ip_dscp": self.ip_dscp,
            "is_turned": self.is_turned,  # the engine puts the two ends in its place
        }
        record |= {name: value for name, value in optional.items() if value is not None}
        return record | (self.case or Case(began=None)).fields()


def _level(level: PathLevel) -> Json:
    return {"path": level.path[:_LONGEST_NAME], "before": level.before, "now": level.now}


def _first(names: list[str]) -> list[str]:
    short = [name[:_LONGEST_NAME] for name in names]
    if len(short) * (_LONGEST_NAME + 3) <= _MOST_CHARACTERS:
        return short
    totals = accumulate(len(name) + 3 for name in short)
    return [name for name, total in zip(short, totals, strict=True) if total <= _MOST_CHARACTERS]
