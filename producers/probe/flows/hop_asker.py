"""Asks who is at one hop of a flow, within the routers' rate limits."""

import asyncio
import random
import time
from collections.abc import Callable

from producers.probe.asking.channel import Channel
from producers.probe.packets.exchange import Answered, Outcome
from producers.probe.packets.ports import Kind
from producers.probe.packets.rates import IcmpAllowances

_LIMITED_WAIT = (0.3, 1.0)  # seconds, at random, so that flows take turns


class HopAsker:
    def __init__(
        self,
        channel: Channel,
        allowances: IcmpAllowances,
        listener: Callable[[int], Callable[[Outcome], None] | None],
    ) -> None:
        """`listener(ttl)` is called as each packet leaves, and may ask for its outcome."""
        self._channel, self._allowances, self._listener = channel, allowances, listener
        self._one_at_a_time = asyncio.Lock()  # some routers do not say which packet they answer
        self.is_closed = False
        self.presumed: set[int] = set()  # TTLs whose router has not answered this flow itself

    async def ask(
        self,
        ttl: int,
        tries: int,
        timeout: float,
        patient_until: float,
        urgent_since: Callable[[], float | None],
    ) -> str | None:
        """Who answers at this TTL. For a time, silence that a rate limit explains is no try.

        An urgent question settles for the router that has been answering there since it arose.
        """
        channel = self._channel
        while tries:
            peer_limited = channel.method is Kind.REFUSAL and self._allowances.is_spent(
                channel.address
            )
            limited = peer_limited or self._allowances.any_spent_at(ttl)
            if sender := await self.ask_once(ttl, timeout):
                self.presumed.discard(ttl)
                return sender
            if channel.is_stuck:  # the hop was not asked
                continue
            since = None if peer_limited else urgent_since()
            if since is not None and (router := self._allowances.only_router_at(ttl, since)):
                self.presumed.add(ttl)
                return router
            if limited and time.monotonic() < patient_until:
                await asyncio.sleep(random.uniform(*_LIMITED_WAIT))
            else:
                tries -= 1
        self.presumed.discard(ttl)
        return None

    async def ask_once(self, ttl: int, timeout: float) -> str | None:
        async with self._one_at_a_time:
            if self.is_closed:
                return None
            on_outcome = self._listener(ttl)
            outcome = await self._channel.ask(ttl, timeout)
        if on_outcome:
            on_outcome(outcome)
        if not isinstance(outcome, Answered):
            return None
        if outcome.answer.kind is Kind.HOP:
            self._allowances.saw_router(outcome.answer.sender, ttl)
        return outcome.answer.sender
