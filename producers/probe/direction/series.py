"""A flow's probes of one size and class, and what they tell of direction."""

import time

from producers.probe.direction.delay_way import Reading, Rise
from producers.probe.direction.loss_way import ReplyCount, Way
from producers.probe.packets.exchange import Answered
from producers.probe.packets.ports import Probed, Shape

# So many of our packets unanswered, while so many of the peer's came, is no lossy way back.
_OUTAGE_UNANSWERED, _OUTAGE_HEARD = 8, 4


class Series:
    def __init__(self, size: int | None, dscp: int | None, session: int, count: ReplyCount) -> None:
        self.shape, self.count = Shape(size, dscp or 0, session), count
        named = {"ip_size": size, "ip_dscp": dscp}
        self.fields = {name: value for name, value in named.items() if value is not None}
        self._rise = Rise()
        self._ttls: tuple[int | None, int] | None = None
        self._heard, self._heard_at = 0, 0.0  # the peer's like probes, since its last reply

    def probed(self, probe: Probed) -> None:
        if probe == self.shape[:2]:
            self._heard, self._heard_at = self._heard + 1, time.monotonic()

    def replied(self) -> None:
        self._heard = 0

    def rerouted(self) -> None:
        self._rise.rerouted(time.monotonic())

    def slow_way(self, answered: Answered, sent_at: float) -> Way | None:
        reply = answered.answer.reply
        if reply is None or answered.delay_ms is None or reply.arrived_ns == 0:
            return None
        if (ttls := (answered.answer.ttl, reply.arrived_ttl)) != self._ttls:
            self._ttls = ttls
            self.rerouted()
        out_ms = (reply.arrived_ns - answered.sent_ns) / 1e6
        return self._rise.way(Reading(sent_at, answered.delay_ms, out_ms))

    def lossy_way(self, sequence: int, sent_at: float) -> Way | None:
        still_hears = self._heard >= _OUTAGE_HEARD and self._heard_at > sent_at
        if still_hears and self.count.waits_for(sequence, among=_OUTAGE_UNANSWERED):
            return "out"
        return self.count.way(sequence)
