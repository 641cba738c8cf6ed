"""Whether a network's measurements still arrive. It tells sooner than a silence alert does."""

from collections import deque

from pipeline.arrays import Json

_LEAST_QUIET_SECONDS = 10.0
_GAPS_MISSED, _GAPS_KEPT = 3, 20


class Pulse:
    def __init__(self) -> None:
        self.quiet_since: float | None = None
        self._count: int | None = None
        self._heard: float | None = None
        self._gaps: deque[float] = deque(maxlen=_GAPS_KEPT)

    def note(self, snapshot: Json) -> None:
        now, count = snapshot["ts"], snapshot["samples"] + snapshot["lost"]
        if now is None or not count:
            self._count = count
            return
        if self._count is None:  # restored figures may be of any age
            self._heard = min(snapshot["last_seen"] or now, now)
        elif count != self._count or self._heard is None:
            if self._heard is not None:
                self._gaps.append(now - self._heard)
            self._heard = now
        self._count = count
        # The longest gap may have been an outage, and two make a rhythm.
        rhythm = sorted([0, 0, *self._gaps])[-2]
        is_quiet = now - self._heard > max(_LEAST_QUIET_SECONDS, _GAPS_MISSED * rhythm)
        is_silent = any("paths" not in alert for alert in snapshot["alerts"])
        self.quiet_since = self._heard if is_quiet or is_silent else None
