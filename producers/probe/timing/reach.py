"""Whether a router that has fallen silent is itself out of reach.

A router with no route to the peer, or a rule against it, does not report the peer's packets
either. Only a packet that is addressed to the router tells that from a cut before it.
"""

import math
import time
from collections import deque
from collections.abc import Awaitable, Callable

from producers.probe.packets.ports import Kind
from producers.probe.packets.rates import IcmpAllowances

_LEARN_EVERY_SECONDS = 120.0
_MISSES, _KEPT = 2, 7

Call = Callable[[str, Kind], Awaitable[bool | None]]  # None if this host could not ask


class Reach:
    def __init__(self, address: str, allowances: IcmpAllowances) -> None:
        self._address, self._allowances = address, allowances
        self._answers_with: Kind | None = None
        self._learnt_at = -math.inf
        self._missed: deque[bool] = deque(maxlen=_KEPT)  # in this silence

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._learnt_at > _LEARN_EVERY_SECONDS

    @property
    def is_cut_off(self) -> bool:
        is_limited = self._answers_with is Kind.REFUSAL
        may_withhold = is_limited and self._allowances.may_be_starved(self._address)
        is_missing = sum(self._missed) >= max(_MISSES, len(self._missed) / 2)
        return is_missing and not may_withhold

    def heard(self) -> None:
        self._missed.clear()

    async def learn(self, call: Call) -> None:
        """What it answers while all is well."""
        self._learnt_at = time.monotonic()
        for kind in Kind.ECHO, Kind.REFUSAL:
            if await call(self._address, kind):
                self._answers_with = kind
                return
        self._answers_with = None

    async def check(self, call: Call) -> None:
        """While it is silent."""
        for _ in range(_MISSES):
            if not self._answers_with:
                return
            is_missed = await call(self._address, self._answers_with) is False
            self._missed.append(is_missed)
            if not is_missed:
                return
