"""Which probes are not being sent, by their probers' own word. Such quiet is no silence."""

import math
from enum import IntEnum
from typing import NamedTuple

from pipeline.arrays import Json
from pipeline.records.json_values import number, saved_time
from pipeline.records.notices import Notice, Probing
from pipeline.records.probes import PLAIN, Traffic

_BLOCK_SECONDS = 100.0  # for which a prober's own trouble is believed; it repeats that every 30 s
_PAUSE_SECONDS = 300.0  # for a prober that stopped cleanly to come back, as after a reboot
_LAST_SAMPLES_SECONDS = 2.0  # by which a notice may overtake them
_MOST_KEPT = 1_000_000  # of each kind
_MOST_SHOWN = 1000


class Excuse(IntEnum):
    NONE = 0
    FOR_NOW = 1
    FOR_GOOD = 2


class _Block(NamedTuple):
    cause: str
    since: float
    heard: float


class Absences:
    def __init__(self, saved: Json) -> None:
        self._blocks: dict[tuple[str, str, Traffic], _Block] = {
            (source, target, Traffic(*traffic)): _Block(cause, saved_time(since), saved_time(heard))
            for source, target, traffic, cause, since, heard in saved.get("blocked", ())
        }
        self._pauses = {
            source: saved_time(when) for source, when in saved.get("paused", {}).items()
        }
        self._returns = {source: saved_time(when) for source, when in saved.get("back", {}).items()}
        self._dropped: dict[
            str, dict[str, float]
        ] = {  # who has stopped probing each host, and when
            host: {source: saved_time(when) for source, when in sources.items()}
            for host, sources in saved.get("dropped", {}).items()
        }

    def saved(self) -> Json:
        blocked = [
            [*ends, list(traffic), *block] for (*ends, traffic), block in self._blocks.items()
        ]
        dropped = {host: dict(sources) for host, sources in self._dropped.items()}
        pauses = {"paused": dict(self._pauses), "back": dict(self._returns)}
        return {"blocked": blocked, "dropped": dropped} | pauses

    def note(self, notice: Notice, now: float) -> None:
        source, target = notice.source, notice.target
        if target is None:
            self._pauses.pop(source, None)
            self._returns.pop(source, None)
            if notice.probing is not Probing.ON and len(self._pauses) < _MOST_KEPT:
                self._pauses[source] = now
            return
        key = source, target, notice.traffic
        before = self._blocks.pop(key, None)
        if notice.probing is Probing.BLOCKED and len(self._blocks) < _MOST_KEPT:
            since = before.since if before and _is_current(before, now) else now
            self._blocks[key] = _Block(notice.cause, since, now)
        elif notice.probing is Probing.ENDED and len(self._dropped) < _MOST_KEPT:
            self._dropped.setdefault(target, {})[source] = now

    def is_news(self, source: str, target: str) -> bool:
        """Whether an announcement of this pair would change anything here."""
        is_away = source in self._pauses and source not in self._returns
        return is_away or source in self._dropped.get(target, ())

    def note_probing(self, source: str, target: str, now: float) -> None:
        """An announcement shows that the source is at work, and lists the target."""
        if source in self._pauses:
            self._returns.setdefault(source, now)
        self._dropped.get(target, {}).pop(source, None)

    def dropped_by(self, host: str) -> list[str]:
        return list(self._dropped.get(host, ()))

    def excuse(
        self, source: str, target: str, traffic: Traffic, heard: float, now: float
    ) -> Excuse:
        """For probes that were last heard at this time."""
        if target in self._dropped.get(source, ()):
            return Excuse.FOR_GOOD
        kinds = {PLAIN, traffic, Traffic(traffic.ip_size), Traffic(None, traffic.ip_dscp)}
        blocks = filter(None, (self._blocks.get((source, target, kind)) for kind in kinds))
        if any(_is_current(block, now) for block in blocks):
            return Excuse.FOR_NOW
        if not self.is_paused(source, heard):
            return Excuse.NONE
        if source in self._returns:  # with a list that may have changed meanwhile
            is_left_out = now - self._returns[source] > _PAUSE_SECONDS
            return Excuse.FOR_GOOD if is_left_out else Excuse.FOR_NOW
        return Excuse.FOR_NOW if now - self._pauses[source] < _PAUSE_SECONDS else Excuse.NONE

    def is_paused(self, source: str, heard: float) -> bool:
        """Its last samples may come just after its notice."""
        return heard - self._pauses.get(source, math.nan) < _LAST_SAMPLES_SECONDS

    def expire(self, horizon: float, now: float) -> None:
        self._blocks = {key: each for key, each in self._blocks.items() if _is_current(each, now)}
        self._pauses = _since(horizon, self._pauses)
        self._returns = {name: when for name, when in self._returns.items() if name in self._pauses}
        dropped = ((host, _since(horizon, sources)) for host, sources in self._dropped.items())
        self._dropped = {host: sources for host, sources in dropped if sources}

    def blocked(self, now: float) -> list[Json]:
        """For a snapshot."""
        current = [
            {"source": source, "target": target, "cause": block.cause, "since": number(block.since)}
            | traffic.fields()
            for (source, target, traffic), block in self._blocks.items()
            if _is_current(block, now) and not self.is_paused(source, block.heard)
        ]
        return sorted(current, key=lambda each: (each["source"], each["target"]))[:_MOST_SHOWN]


def _is_current(block: _Block, now: float) -> bool:
    return not now - block.heard > _BLOCK_SECONDS


def _since(horizon: float, times: dict[str, float]) -> dict[str, float]:
    return {name: when for name, when in times.items() if not when < horizon}
