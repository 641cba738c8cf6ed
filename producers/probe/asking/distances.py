"""Who has answered a flow's packets at each TTL."""

import time

from producers.probe.packets.exchange import Answered
from producers.probe.packets.ports import Answer, Kind

_SPARED_SECONDS = 30.0


class Distances:
    def __init__(self) -> None:
        self.routers: dict[int, str] = {}
        self._peer: tuple[int, Answer] | None = None  # at the least TTL that has reached it
        self._spared_until = 0.0

    def note(self, ttl: int, answer: Answer) -> bool:
        """Returns whether a router has given way to another, or to the peer."""
        before = self.routers.pop(ttl, None)
        is_as_far_as_peer = self._peer is not None and ttl >= self._peer[0]
        if answer.kind is Kind.HOP:
            self.routers[ttl] = answer.sender
            if is_as_far_as_peer:
                self._peer = None
            if before is None:
                self._spared_until = 0.0
        elif not is_as_far_as_peer:
            self._peer = ttl, answer
        return before not in (None, answer.sender)

    def note_refusal(self, answer: Answer) -> None:
        """Of a probe. With another TTL, it comes from another distance."""
        if self._peer and self._peer[1].ttl != answer.ttl:
            self._peer = None

    def may_reach_peer(self, ttl: int) -> bool:
        """Whether to send a trace's packet, when the peer's few answers are kept for probes."""
        if ttl <= max(self.routers, default=0):
            return True
        if (now := time.monotonic()) < self._spared_until:
            return False
        self._spared_until = now + _SPARED_SECONDS
        return True

    def peers_answer(self, ttl: int) -> Answered | None:
        """What the peer last said at this distance, which stands for one that it withholds."""
        return Answered(self._peer[1], None) if self._peer and ttl >= self._peer[0] else None
