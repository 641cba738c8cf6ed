"""The alert record."""

from dataclasses import dataclass
from enum import StrEnum
from itertools import accumulate

from pipeline.arrays import Json
from pipeline.records.snapshots import SCHEMA

_MOST_CHARACTERS, _LONGEST_NAME = 40_000, 1000  # so that any alert fits in a record


class Kind(StrEnum):
    DELAY = "delay"
    LOSS = "loss"
    SILENCE = "silence"


class Reason(StrEnum):
    """Why an incident ended."""

    RECOVERED = "recovered"
    ACCEPTED = "accepted"  # as the new normal
    REROUTED = "rerouted"  # no probe crosses its link any more, so nothing says that it is mended
    REMOVED = "removed"  # its link has left the network


@dataclass(frozen=True)
class Alert:
    """It is firing, unless it has a `reason`."""

    network: str
    id: str
    kind: Kind
    links: list[str]
    paths: list[str] | None
    change: float
    ts: float | None
    started: float | None
    reason: Reason | None = None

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
        return record


def _first(names: list[str]) -> list[str]:
    short = [name[:_LONGEST_NAME] for name in names]
    totals = accumulate(len(name) + 3 for name in short)
    return [name for name, total in zip(short, totals, strict=True) if total <= _MOST_CHARACTERS]
