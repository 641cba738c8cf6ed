"""Looks into a peer's silence, for causes that are not the network's.

Losses wait while the name is looked up again and a new port is tried. If many more new ports work
and the old one does not, a NAT has kept its translation, and the flow moves for good.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from itertools import cycle, islice

from pipeline.tasks import first_to_finish
from producers.probe.asking.channel import Channel
from producers.probe.asking.contact import Contact
from producers.probe.packets.exchange import Answered
from producers.probe.packets.ports import Kind
from producers.probe.packets.sockets import CannotSend, is_local

_AGAIN_SECONDS = 3.0
_LEAST_WAIT, _UNKNOWN_WAIT = 0.25, 1.0
_TRIES = 3
# So many that one of them would meet the dead member of a load-balanced group.
_SCOUTS, _SCOUTS_AT_ONCE = 48, 4
_REFUSED_SCOUTS, _REFUSAL_SECONDS = 10, 1.05

_STALE = "a NAT or firewall no longer passes its old flow; moving to a new port"


class Silence:
    def __init__(
        self,
        contact: Contact,
        channels: Sequence[Channel],
        look_again: Callable[[], Awaitable[bool]],
        bound_to: str,
    ) -> None:
        self._contact, self._channels = contact, channels
        self._look_again, self._bound_to = look_again, bound_to
        self._name_moved = self._some_flows_work = False

    async def watch(self) -> None:
        """Returns if the peer's name has moved."""
        while not self._name_moved:
            await self._contact.silent.wait()
            self._some_flows_work = False
            self._contact.answering.clear()
            await first_to_finish(self._look_into(), self._contact.answering.wait())
        self._contact.settle(lost=False)
        self._contact.unblock()

    async def _look_into(self) -> None:
        contact = self._contact
        # An answer ends all this, and its number tells which way lost the probes before it.
        if contact.kind is not Kind.REFUSAL and await self._old_flow_answers():
            return
        while True:
            if await self._look_again():
                self._name_moved = True
                return
            if self._bound_to and not is_local(self._bound_to):
                contact.interrupt(f"this host no longer has the address {self._bound_to}")
            else:
                contact.interrupt(None)
                if not (contact.has_left or self._some_flows_work):
                    with suppress(OSError, CannotSend):
                        await self._renew_stale_flows()
            contact.settle(lost=True)
            await asyncio.sleep(_AGAIN_SECONDS)

    async def _renew_stale_flows(self) -> None:
        """A NAT that fails over may keep a flow's old translation for as long as it is used.

        Every new flow then works. Behind a load balancer with a dead member, only some do.
        """
        if (kind := await self._scout(tries=1)) is None:
            return
        limited = kind is Kind.REFUSAL
        pause, at_once = (_REFUSAL_SECONDS, 1) if limited else (0, _SCOUTS_AT_ONCE)
        for _ in range(_REFUSED_SCOUTS if limited else _SCOUTS // at_once):
            await asyncio.sleep(pause)
            scouts = (self._scout(_TRIES) for _ in range(at_once))
            kinds = await asyncio.gather(*scouts, return_exceptions=True)
            if not all(isinstance(kind, Kind) for kind in kinds):
                if None in kinds and not limited:
                    self._contact.is_alive()
                self._some_flows_work = None in kinds
                return
        await asyncio.sleep(pause)
        if not await self._old_flow_answers():
            for channel in self._channels:
                channel.move()
            self._contact.interrupt(_STALE)

    async def _scout(self, tries: int) -> Kind | None:
        with self._channels[0].scout() as scout:
            for _ in range(tries):
                if isinstance(outcome := await scout.ask(self._wait()), Answered):
                    return outcome.answer.kind
        return None

    async def _old_flow_answers(self) -> bool:
        channels = islice(cycle(self._channels), max(_TRIES, len(self._channels)))
        asked = (channel.ask(None, self._wait()) for channel in channels)
        return any(isinstance(outcome, Answered) for outcome in await asyncio.gather(*asked))

    def _wait(self) -> float:
        round_trip = self._contact.round_trip
        return _UNKNOWN_WAIT if round_trip is None else _LEAST_WAIT + 2 * round_trip
