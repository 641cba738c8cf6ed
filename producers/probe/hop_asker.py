"""Asks who is at one hop of a flow, within the routers' rate limits."""

import asyncio
import random
import time
from collections.abc import Callable

from producers.probe.channel import Channel
from producers.probe.exchange import Answered
from producers.probe.ports import Kind
from producers.probe.rates import IcmpAllowances

_LIMITED_WAIT = (0.3, 1.0)  # seconds, at random, so that flows take turns


class HopAsker:
    def __init__(self, channel: Channel, allowances: IcmpAllowances) -> None:
        self._channel, self._allowances = channel, allowances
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
            if isinstance(outcome := await channel.ask(ttl, timeout), Answered):
                if outcome.answer.kind is Kind.HOP:
                    self._allowances.saw_router(outcome.answer.sender, ttl)
                self.presumed.discard(ttl)
                return outcome.answer.sender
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
