"""A peer that has never answered may not be up yet, or may not have our name in its list yet."""

import asyncio
from collections.abc import Callable

from producers.probe.notices import notice
from producers.probe.reporter import Record

_REPEAT_SECONDS = 30.0


class Newcomer:
    """Passes a peer's records on, but not its losses until it has answered or its time is up."""

    def __init__(
        self, source: str, target: str, grace: float, emit: Callable[[Record], None]
    ) -> None:
        self._source, self._target, self._emit = source, target, emit
        self._clock = asyncio.get_running_loop().time
        self._excused_until = self._clock() + grace
        self._told_at: float | None = None

    def emit(self, record: Record) -> None:
        if record.get("target") == self._target:
            if "delay_ms" in record:
                if record["delay_ms"] is None and self._clock() < self._excused_until:
                    self._tell()
                    return
                self._excused_until = 0.0
                self.close()
            elif "probing" in record and "ip_size" not in record:
                self._told_at = None  # that notice takes the place of ours
        self._emit(record)

    def close(self) -> None:
        if self._told_at is not None:
            self._told_at = None
            self._emit(notice(self._source, self._target, "on"))

    def _tell(self) -> None:
        if self._told_at is None or self._clock() - self._told_at >= _REPEAT_SECONDS:
            self._told_at = self._clock()
            cause = "it is new, and has not answered yet"
            self._emit(notice(self._source, self._target, "blocked", cause=cause))
