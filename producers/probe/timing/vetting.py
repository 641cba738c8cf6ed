"""Decides which of a router's answers, and silences, say something about the links before it.

A router forwards packets in hardware, but answers them when it has time and allowance, and its
answer may come back another way. So whatever it shows counts only if its *witnesses* show it too:
the peers behind it, and the next routers on the way to them. This is how operators read mtr.

A router is left out if it answers later than its witnesses, or over more or fewer hops than lead to
it. If it stays quick while the router before it and the peers slow down, both are left out. One
that is silent while its witnesses are not is only timed less often.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple, Self

from producers.probe.timing.recent import YOUNG, Recent

# In turns: seconds, or the probes' interval if that is longer.
_WAIT_FOR_WITNESSES, _HOLD, _LATELY, _MEMORY = 2.5, 5.0, 20.0, 60.0
_TIME_TO_EXPLAIN, _SURELY_CUT, _AROUND = 15.0, 8.0, 1.25

_TRUSTED_AFTER, _TRUSTED_AGAIN_AFTER = 3, 8  # answers in a row that are borne out
_CONTRADICTIONS, _AMONG_ANSWERS = 3, 6  # that end the trust
_SILENCES = 4  # in a row, for a router to be behind a cut
_DISSENT = 4  # one witness in so many may differ by chance
_LIKELY, _SURELY = 0.1, 0.002  # chances that two rates of loss differ so much by luck


class Sample(NamedTuple):
    sent_at: float
    delay_ms: float | None
    tells_of_loss: bool = True  # else it was sent past the router's allowance


class _Loss(Enum):
    """Where the packets that go missing at a router, or beyond it, are lost."""

    NOT_BEFORE = auto()
    BEFORE = auto()
    UNKNOWN = auto()


class Vetting:
    def __init__(self, turn: float, lost_after: float) -> None:
        self._turn, self._lost_after = turn, lost_after
        self.recent = Recent()
        self.peers: Sequence[Sequence[Recent]] = ()  # each one's flows through this router
        self.next_routers: Sequence[Self] = ()
        self.is_trusted = False  # in its delays
        self.is_loath = False  # it has left packets unanswered that it must have had
        self.is_roundabout = False  # its answers are known to come back another way
        self._held: deque[Sample] = deque()
        self._contradicted: deque[bool] = deque(maxlen=_AMONG_ANSWERS)
        self._run, self._run_needed = 0, _TRUSTED_AFTER
        self._cut_off_at = -math.inf
        self.passed = 0  # samples that `sak` has

    @property
    def is_waiting(self) -> bool:
        return bool(self._held)

    @property
    def silences(self) -> int:
        """Since its last answer."""
        return len(self.recent.losses(self.recent.answered_at, math.inf))

    def is_well(self, now: float) -> bool:
        has_lost = self.recent.lost_at > now - _LATELY * self._turn
        return self.is_trusted and not has_lost

    def add(self, sample: Sample) -> None:
        self.recent.add(*sample)
        self._held.append(sample)

    def distrust(self) -> None:
        if self.is_trusted:
            self._run_needed = _TRUSTED_AGAIN_AFTER
        self.is_trusted, self._run = False, 0

    def take(self, now: float, is_cut_off: bool) -> list[float | None]:
        """The samples that have been borne out since the last call, in order.

        `is_cut_off` says that packets for the router itself are lost, which used not to be.
        """
        loss, passed = self._place_loss(now, is_cut_off), []
        while self._held:
            sample = self._held[0]
            age = (now - sample.sent_at) / self._turn
            if age > _HOLD:
                stands = False
            elif loss is _Loss.UNKNOWN:  # its answers alone would say that nothing is lost
                break
            elif sample.delay_ms is None:
                if loss is _Loss.NOT_BEFORE and not (self.is_loath or self._peers_lose(now)):
                    break  # a peer's probe takes longer to count as lost
                stands = loss is _Loss.BEFORE and self.is_trusted
            elif (verdict := self._judge(sample, age > _WAIT_FOR_WITNESSES)) is None:
                break
            else:
                stands = verdict and (sample.tells_of_loss or not self._peers_lose(now))
            self._held.popleft()
            if stands:
                passed.append(sample.delay_ms)
        self.passed += len(passed)
        return passed

    def _flows(self) -> list[Recent]:
        return [flow for flows in self.peers for flow in flows if flow.has_level]

    def _judge(self, sample: Sample, is_overdue: bool) -> bool | None:
        """Whether an answer stands. None while its witnesses may yet bear it out."""
        assert sample.delay_ms is not None
        delay, floor = sample.delay_ms, min(self.recent.floor, sample.delay_ms)
        flows = self._flows()
        routers = [router for router in self.next_routers if router.recent.has_level]
        if is_overdue:
            flows = [flow for flow in flows if flow.answered_at > sample.sent_at]
            routers = [each for each in routers if each.recent.answered_at > sample.sent_at]
        if not flows:
            return False if is_overdue else None

        by_peers = _most(
            flow.allows_delay(delay, floor) and flow.allows_rise(delay - floor) for flow in flows
        )
        is_in_order = _most(each.recent.allows_delay(delay, floor) for each in routers)
        flat = [each for each in routers if not each.recent.allows_rise(delay - floor)]
        is_borne_out = by_peers and is_in_order and len(flat) <= len(routers) // _DISSENT
        if not (is_borne_out or is_overdue):
            return None
        if by_peers and not is_borne_out and not self.recent.is_calm and self.is_trusted:
            # Either we are slow, or their answers come back round a queue that the peers' meet.
            for router in flat:
                if router.recent.is_calm:
                    router.distrust()
        # A normal that was learned in a queue would later clear the link that has it.
        are_calm = self.recent.is_calm and not _most(not flow.is_calm for flow in flows)
        self._weigh_trust(is_borne_out, are_calm)
        return is_borne_out and self.is_trusted and (are_calm or self.passed >= YOUNG)

    def _weigh_trust(self, is_borne_out: bool, are_calm: bool) -> None:
        """Trust is won only in calm, since a queue further on can hide a router's slowness."""
        self._contradicted.append(not is_borne_out)
        self._run = self._run + 1 if is_borne_out and are_calm else 0
        if self.is_roundabout or sum(self._contradicted) >= _CONTRADICTIONS:
            self.distrust()
        elif self._run >= self._run_needed:
            self.is_trusted = True

    def _peers_lose(self, now: float) -> bool:
        lately = now - _LATELY * self._turn
        return _most(any(flow.lost_at > lately for flow in flows) for flows in self.peers)

    def _place_loss(self, now: float, is_cut_off: bool) -> _Loss:
        start, end = now - _MEMORY * self._turn, now - self._lost_after
        if is_cut_off:
            self._cut_off_at = now
        if self.recent.lost_at <= start:
            self.is_loath = False
            return _Loss.NOT_BEFORE
        routers = [[router.recent] for router in self.next_routers]
        witnesses = [_cleanest(group, start, end) for group in (self.peers, routers) if group]
        losing = [any(each.lost_at > start for each in witness) for witness in witnesses]
        chances = [self._chances(witness, start, end) for witness in witnesses]
        unexplained = self.recent.losses(start, now - _TIME_TO_EXPLAIN * self._turn)
        as_many = min(more for more, _ in chances)
        self.is_loath |= as_many < _SURELY or (len(unexplained) > 1 and not any(losing))
        lately = now - _LATELY * self._turn
        if not self._peers_lose(now):
            is_starting = any(flow.lost_at > lately for flow in self._flows())
            is_open = is_starting and self.recent.lost_at > lately and not self.is_loath
            return _Loss.UNKNOWN if is_open else _Loss.NOT_BEFORE
        if (cut_at := _cut_since(witnesses[0], start, now)) is not None:
            is_sure = now - cut_at > _SURELY_CUT * self._turn
            # Heavy loss has long runs too, but hardly begins with one.
            is_sudden = _count(witnesses[0], start, cut_at)[0] == 1
            if self.recent.answered_at > cut_at:  # whatever it loses, the cut is further on
                self.is_loath |= is_sure and is_sudden and self.recent.lost_at > cut_at
                return _Loss.NOT_BEFORE if is_sure else _Loss.UNKNOWN
            if self.silences < _SILENCES:
                return _Loss.UNKNOWN
            if not is_cut_off:  # it may only have lost its route to the peers
                if is_sudden or is_sure:
                    self.is_loath = True
                    self.distrust()
                return _Loss.UNKNOWN
        if chances[0][1] < _SURELY:  # it loses far less than the peers do
            return _Loss.NOT_BEFORE
        is_shared = all(losing) and as_many >= _LIKELY and not self.is_loath
        is_before = is_shared and self._loses_with_a_route(witnesses[0], start, end)
        return _Loss.BEFORE if is_before else _Loss.UNKNOWN

    def _loses_with_a_route(self, peer: Sequence[Recent], start: float, end: float) -> bool:
        """A route that comes and goes silences it too, but only while the peers are silent."""
        return self._cut_off_at > start or any(
            flow.is_answered_around(at, _AROUND * self._turn)
            for at in self.recent.losses(start, end)
            for flow in peer
        )

    def _chances(self, witness: Sequence[Recent], start: float, end: float) -> tuple[float, float]:
        """That it loses so many, and so few, if both have lost alike since the first loss."""
        losses = (at for each in (self.recent, *witness) for at in each.losses(start, end))
        start = min(losses, default=end)
        return _fisher(*self.recent.count(start, end), *_count(witness, start, end))


def _most(agreements: Iterable[bool]) -> bool:
    votes = list(agreements)
    return votes.count(False) <= len(votes) // _DISSENT


def _count(witness: Sequence[Recent], start: float, end: float) -> tuple[int, int]:
    counts = [each.count(start, end) for each in witness]
    return sum(lost for lost, _ in counts), sum(sent for _, sent in counts)


def _cut_since(witness: Sequence[Recent], start: float, end: float) -> float | None:
    """When it sent the first of the packets that are all lost, if its last ones are."""
    start = max(start, *(each.answered_at for each in witness))
    return min((at for each in witness for at in each.losses(start, end)), default=None)


def _cleanest(witnesses: Sequence[Sequence[Recent]], start: float, end: float) -> Sequence[Recent]:
    """The one that loses least, but for the few that may do so by chance."""

    def share_lost(witness: Sequence[Recent]) -> float:
        if all(each.lost_at <= start for each in witness):
            return -1.0
        lost, sent = _count(witness, start, end)
        return lost / max(sent, 1)

    return sorted(witnesses, key=share_lost)[len(witnesses) // _DISSENT]


def _fisher(lost: int, sent: int, other_lost: int, other_sent: int) -> tuple[float, float]:
    """Fisher's exact test: the chance of at least so many lost, and that of at most so many."""
    all_lost, total = lost + other_lost, sent + other_sent
    ways = [math.comb(all_lost, k) * math.comb(total - all_lost, sent - k) for k in range(sent + 1)]
    return sum(ways[lost:]) / sum(ways), sum(ways[: lost + 1]) / sum(ways)
