"""How long senders are asked to gather, so that a large fleet makes fewer and larger requests."""

_REQUESTS_A_SECOND = 500
_USUAL_SECONDS = 0.5  # a prober gathers this long unasked
_LONGEST_SECONDS = 4.0  # alerts wait as long, and the engine sees this much disorder
_COUNTING_SECONDS = 2 * _LONGEST_SECONDS


class Pace:
    """It goes by the number of senders. Their rate would fall as they obey, and so oscillate."""

    def __init__(self) -> None:
        self._senders: set[str] = set()
        self._counted, self._began = 0, 0.0

    def gather_seconds(self, sender: str, now: float) -> float | None:
        if now - self._began > _COUNTING_SECONDS:
            self._counted = len(self._senders) * (now - self._began < 2 * _COUNTING_SECONDS)
            self._senders, self._began = set(), now
        self._senders.add(sender)
        seconds = max(self._counted, len(self._senders)) / _REQUESTS_A_SECOND
        return min(seconds, _LONGEST_SECONDS) if seconds > _USUAL_SECONDS else None
