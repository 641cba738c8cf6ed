"""Rate limits: ours, and those that routers put on their ICMP errors."""

import math
import time
from collections import defaultdict
from functools import partial

# Linux sends each host a burst of 6 errors, then one a second.
_ICMP_PER_SECOND, _ICMP_BURST = 1.0, 6.0
_NEARLY_SPENT = 2.0  # our count of a router's allowance is a little behind its own
_ENOUGH, _SPARE = 3.0, 4.0  # for a trace that can wait, and for a packet that no trace needs
_LATELY_SECONDS = 60.0
_MOST_ROUTERS = 10_000
_IN_USE_SECONDS = 10.0  # long enough to hear each member of a load-balanced pair


class TokenBucket:
    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second, self._burst = per_second, burst
        self._tokens, self._counted_at = burst, time.monotonic()

    def level(self) -> float:
        now = time.monotonic()
        self._tokens = min(self._burst, self._tokens + (now - self._counted_at) * self._per_second)
        self._counted_at = now
        return self._tokens

    def take(self) -> bool:
        if self.level() < 1:
            return False
        self._tokens -= 1
        return True


class Turns:
    """Shares a bucket fairly: whoever has waited longest gets the next token."""

    def __init__(self, bucket: TokenBucket) -> None:
        self._bucket = bucket
        self._waiting: list[object] = []

    def take(self, taker: object) -> bool:
        if taker not in self._waiting:
            self._waiting.append(taker)
        if self._waiting[0] is not taker or not self._bucket.take():
            return False
        self.leave(taker)
        return True

    def leave(self, taker: object) -> None:
        if taker in self._waiting:
            self._waiting.remove(taker)


class IcmpAllowances:
    """Counts the errors that each address has sent us, to tell a rate limit from silence."""

    def __init__(self) -> None:
        allowance = partial(TokenBucket, _ICMP_PER_SECOND, _ICMP_BURST)
        self._left = defaultdict[str, TokenBucket](allowance)
        # The addresses at one TTL may be parallel cables into one router, with one allowance.
        self._left_at = defaultdict[int, TokenBucket](allowance)
        self._routers_at = defaultdict[int, dict[str, float]](dict)  # when each last answered
        self._starved: set[str] = set()
        self._unreachable_at: dict[str, float] = {}

    def spend(self, address: str, is_unreachable: bool = False) -> None:
        if len(self._left) > _MOST_ROUTERS:
            self._left.clear()
            self._routers_at.clear()
            self._starved.clear()
            self._unreachable_at.clear()
        self._left[address].take()
        if is_unreachable:
            self._unreachable_at[address] = time.monotonic()
        if is_unreachable or self.is_spent(address):
            self._starved.add(address)

    def has_lacked_route(self, address: str) -> bool:
        """Lately. Linux then spends allowance on every packet, even those it does not report."""
        return time.monotonic() - self._unreachable_at.get(address, -math.inf) < _LATELY_SECONDS

    def may_be_starved(self, address: str) -> bool:
        """Since its last report, it has lacked a route, or had too little left to say so."""
        return address in self._starved

    def saw_router(self, address: str, ttl: int) -> None:
        self._routers_at[ttl][address] = time.monotonic()
        self._left_at[ttl].take()
        if not self.is_spent(address):
            self._starved.discard(address)

    def left(self, address: str) -> float:
        return self._left[address].level()

    def is_spent(self, address: str) -> bool:
        return self.left(address) < _NEARLY_SPENT

    def may_answer(self, address: str, shared_at: int = 0) -> bool:
        """`shared_at` is the address's TTL, if others there may be the same router's."""
        return self._least_left(address, shared_at) >= _NEARLY_SPENT

    def has_enough(self, address: str) -> bool:
        return self.left(address) >= _ENOUGH

    def has_spare(self, address: str, shared_at: int = 0) -> bool:
        return self._least_left(address, shared_at) >= _SPARE

    def _least_left(self, address: str, shared_at: int) -> float:
        left = self.left(address)
        return min(left, self._left_at[shared_at].level()) if shared_at else left

    def any_spent_at(self, ttl: int) -> bool:
        spent_together = self._left_at[ttl].level() < _NEARLY_SPENT
        return spent_together or any(map(self.is_spent, self._routers_at[ttl]))

    def only_router_at(self, ttl: int, heard_since: float) -> str | None:
        """The router that silence at this TTL points to: it is spent, and no other is in use."""
        heard, lately = self._routers_at[ttl], time.monotonic() - _IN_USE_SECONDS
        match [router for router, at in heard.items() if at >= lately]:
            case [router] if heard[router] >= heard_since and self.is_spent(router):
                return router
        return None
