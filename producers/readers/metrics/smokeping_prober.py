"""smokeping_prober's counters, as a round of pings from one scrape to the next."""

from typing import NamedTuple

from producers.readers.metrics.fields import SMOKEPING, SMOKEPING_REPLIES, SMOKEPING_REQUESTS
from producers.readers.metrics.points import Labels, Point, labels_of


class _Counters(NamedTuple):
    seconds: float
    replies: float
    requests: float
    lost: float  # so far, for certain


class Rounds:
    def __init__(self) -> None:
        self._before: dict[Labels, _Counters] = {}

    def of(self, point: Point) -> Point | None:
        """In Telegraf's fields. None where there is nothing to compare with, or no ping."""
        seconds, replies = point.fields.get(SMOKEPING), point.fields.get(SMOKEPING_REPLIES)
        if seconds is None or replies is None:
            return None
        requests = point.fields.get(SMOKEPING_REQUESTS, replies)
        before = self._before.get(point.labels)
        now = _Counters(seconds, replies, requests, lost=requests - replies)
        if before is None or replies < before.replies or requests < before.requests:  # a restart
            self._before[point.labels] = now
            return None
        # A ping that is on its way at one scrape has been answered by the next.
        lost = max(before.lost, min(now.lost, before.requests - before.replies))
        self._before[point.labels] = now._replace(lost=lost)
        answered = replies - before.replies
        fields = {
            "packets_transmitted": answered + lost - before.lost,
            "packets_received": answered,
        }
        if answered:
            fields["average_response_ms"] = 1000 * (seconds - before.seconds) / answered
        labels = dict(point.labels)
        if "host" in labels:  # whom it pings
            labels["target"] = labels.pop("host")
        is_empty = not fields["packets_transmitted"] >= 1
        return None if is_empty else point._replace(labels=labels_of(labels), fields=fields)
