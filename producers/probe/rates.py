"""Rate limits: ours, and those that routers put on their ICMP errors."""

import time
from collections import defaultdict

# Linux sends each host a burst of 6 errors, then one a second.
_ICMP_PER_SECOND, _ICMP_BURST = 1.0, 6.0
_NEARLY_SPENT = 2.0  # our count of a router's allowance is a little behind its own
_MOST_ROUTERS = 10_000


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
        self._left = defaultdict[str, TokenBucket](
            lambda: TokenBucket(_ICMP_PER_SECOND, _ICMP_BURST)
        )
        self._routers_at = defaultdict[int, set[str]](set)

    def spend(self, address: str) -> None:
        if len(self._left) > _MOST_ROUTERS:
            self._left.clear()
            self._routers_at.clear()
        self._left[address].take()

    def saw_router(self, address: str, ttl: int) -> None:
        self._routers_at[ttl].add(address)

    def left(self, address: str) -> float:
        return self._left[address].level()

    def is_spent(self, address: str) -> bool:
        return self.left(address) < _NEARLY_SPENT

    def any_spent_at(self, ttl: int) -> bool:
        return any(map(self.is_spent, self._routers_at[ttl]))
