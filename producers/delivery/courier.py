"""Moves records through an outbox and a channel, for as long as that takes."""

import asyncio
import logging
import math
import random
import sqlite3
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from enum import Enum, auto

from pipeline.errors import InputError, SakError
from pipeline.tasks import first_to_finish, until_set
from producers.delivery.channel import Busy, Channel, Refusal, Trouble, Unauthorized
from producers.delivery.outbox import Outbox
from producers.delivery.spool import Place

log = logging.getLogger(__name__)

# Records with their sample counts, and the place in the input that they reach.
Item = tuple[Iterable[tuple[bytes, int]], Place]

TIMEOUT_SECONDS = 30.0  # for input that can be sent again
_TICK_SECONDS = 0.2
_GATHER_SECONDS = 0.005
_STALL_SECONDS = 2.0  # until then, a full outbox means only that the input is the quicker
_BUSY_STALL_SECONDS = 30.0
_LAST_TRY_SECONDS = 5.0
_REPORT_SECONDS = 10.0
_LABEL_LIFE_SECONDS = 86_400  # Kafka's default producer.id.expiration.ms


class DeliveryError(SakError):
    """The broker did not acknowledge `undelivered` measurements."""

    def __init__(self, message: str, undelivered: int) -> None:
        super().__init__(message)
        self.undelivered = undelivered


class Input(Enum):
    FINISHED = auto()  # it can be sent again, so a refusal ends the delivery
    FOLLOWED = auto()  # it is left unread while the outbox is full
    FLEETING = auto()  # it cannot wait, so a full outbox loses its oldest samples


class Courier:
    def __init__(
        self, channel: Channel, outbox: Outbox, kind: Input, timeout: float | None
    ) -> None:
        self.channel, self._outbox, self._kind, self._timeout = channel, outbox, kind, timeout
        self.delivered = self.dropped = 0
        self._drops_reported, self._reported_at = 0, -math.inf
        self._added, self._removed = asyncio.Event(), asyncio.Event()
        self._waiting_since = time.monotonic()
        self._troubles: list[str] = []  # since the last delivery
        self._stall_seconds, self._input_has_ended = _STALL_SECONDS, False
        self._stop, self._gather_until = asyncio.Event(), 0.0

    async def run(self, items: AsyncIterator[Item], stop: asyncio.Event) -> None:
        """Deliver the items until they end. After `stop`, both ends have a few seconds more."""
        outbox, self._stop = self._outbox, stop
        if outbox.samples:
            log.info("%s samples wait from an earlier run", f"{outbox.samples:,}")
        if self._kind is Input.FINISHED:
            await self.channel.connect()
        try:
            await first_to_finish(self._take(items), self.carry(), self._last_try())
        except sqlite3.Error as error:
            raise SakError(f"cannot read {outbox.path}: {error}") from None
        finally:
            outbox.commit(whole=True)
            self._report_drops()
        if outbox.unsaved_samples:
            cause = f"stopped while {self.channel.name} did not answer"
            raise self._undelivered(cause + self._last_trouble())
        if outbox.samples:
            waiting = f"{outbox.samples:,}"
            log.warning("%s samples wait in %s for the next start", waiting, outbox.path)

    async def carry(self) -> None:
        """Deliver what is added, until cancelled or until that fails."""
        try:
            await first_to_finish(self._deliver(), self._watch())
        finally:
            await self.channel.close()

    def add(self, records: Iterable[tuple[bytes, int]]) -> None:
        if not self._outbox.size:
            self._waiting_since = time.monotonic()
        self._outbox.add(records)
        self._added.set()

    async def make_room(self) -> None:
        while self._outbox.is_full:
            stall_seconds = _STALL_SECONDS if self._stop.is_set() else self._stall_seconds
            if self._kind is Input.FLEETING and self._waited() > stall_seconds:
                self.dropped += self._outbox.shrink()
                return
            await self.next_removal()

    async def next_removal(self) -> None:
        """Or a moment, if that is sooner."""
        self._removed.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(_TICK_SECONDS):
                await self._removed.wait()

    async def _take(self, items: AsyncIterator[Item]) -> None:
        if self._kind is not Input.FLEETING:
            items = until_set(self._stop, items)
            await self.make_room()
        try:
            async for records, place in items:
                self.add(records)
                self._outbox.place = place
                await self.make_room()
        except SakError:  # what was read before the input went wrong should still arrive
            await self._drain()
            raise
        await self._drain()

    async def _drain(self) -> None:
        self._input_has_ended = True
        while self._outbox.size:
            await self.next_removal()

    async def _deliver(self) -> None:
        while True:
            try:
                await self._deliver_parcel()
            except Trouble as trouble:
                if self._is_final(trouble):
                    raise self._undelivered(str(trouble)) from None
                self._report_trouble(trouble)
                await asyncio.sleep(trouble.retry_seconds)
            except InputError:
                raise
            except SakError as error:
                raise self._undelivered(str(error)) from error

    def _is_final(self, trouble: Trouble) -> bool:
        if self._kind is Input.FINISHED:
            return isinstance(trouble, Refusal)
        return self._input_has_ended and isinstance(trouble, Unauthorized)

    async def _deliver_parcel(self) -> None:
        outbox, channel = self._outbox, self.channel
        if not outbox.seal:
            label = await channel.new_label()
            while not outbox.size:
                self._added.clear()
                await self._added.wait()
                await asyncio.sleep(_GATHER_SECONDS)
            await self._gather()
            outbox.seal_with(label)
        assert outbox.seal
        began = time.monotonic()
        parcel, (_, label, sealed_at) = outbox.parcel(), outbox.seal
        if new_label := await channel.write(label, parcel):
            if type(new_label) is not type(label):
                log.warning(
                    "%d samples were on their way to another destination, and may be there too",
                    sum(record.samples for record in parcel),
                )
            outbox.seal_with(new_label)
            return
        # Chance spreads out a fleet that came back all at once.
        self._gather_until = began + channel.gather_seconds * random.uniform(0.8, 1)
        samples = outbox.remove_parcel()
        self.delivered += samples
        if self._troubles:
            log.info("%s answers; %s samples still wait", channel.name, f"{outbox.samples:,}")
        if time.time() - sealed_at > _LABEL_LIFE_SECONDS:
            log.warning("%d samples were in flight for over a day, and may arrive twice", samples)
        self._waiting_since, self._troubles = time.monotonic(), []
        self._stall_seconds = _STALL_SECONDS
        self._removed.set()

    async def _gather(self) -> None:
        """As long as the far end asked, unless a parcel's worth waits or no more will come."""
        outbox = self._outbox
        while (left := self._gather_until - time.monotonic()) > 0:
            is_enough = outbox.size >= min(outbox.step_bytes, outbox.most_bytes // 2)
            if is_enough or self._input_has_ended or self._stop.is_set():
                return
            await asyncio.sleep(min(left, _TICK_SECONDS))
            self._waiting_since = time.monotonic()  # the far end owes no answer yet

    async def _watch(self) -> None:
        while True:
            self._outbox.commit()
            if time.monotonic() - self._reported_at > _REPORT_SECONDS:
                self._report_drops()
            if self._timeout and self._waited() > self._timeout:
                cause = f"no answer from {self.channel.name} in {self._timeout:g} s"
                raise self._undelivered(cause + self._last_trouble())
            due = time.monotonic() + _TICK_SECONDS
            await asyncio.sleep(_TICK_SECONDS)
            # While this process was paused or its loop was busy, no answer could be seen.
            now = time.monotonic()
            self._waiting_since = min(self._waiting_since + now - due, now)

    async def _last_try(self) -> None:
        await self._stop.wait()
        stopped = time.monotonic()
        while time.monotonic() - max(stopped, self._waiting_since) < _LAST_TRY_SECONDS:
            await asyncio.sleep(_TICK_SECONDS)

    def _waited(self) -> float:
        return time.monotonic() - self._waiting_since if self._outbox.size else 0.0

    def _report_trouble(self, trouble: Trouble) -> None:
        self._stall_seconds = _BUSY_STALL_SECONDS if isinstance(trouble, Busy) else _STALL_SECONDS
        if str(trouble) not in self._troubles:
            log.warning(
                "%s Trying again; up to %g MB of samples wait in %s",
                f"{trouble}{'' if str(trouble).endswith('?') else '.'}",
                *(self._outbox.most_bytes / 1e6, self._outbox.path or "memory"),
            )
            self._troubles = [*self._troubles[-9:], str(trouble)]

    def _report_drops(self) -> None:
        if new := self.dropped - self._drops_reported:
            log.warning(
                "the buffer is full: dropped the oldest %s samples (%s in all)",
                *(f"{new:,}", f"{self.dropped:,}"),
            )
            self._drops_reported, self._reported_at = self.dropped, time.monotonic()

    def _last_trouble(self) -> str:
        return f" ({self._troubles[-1]})" if self._troubles else ""

    def _undelivered(self, cause: str) -> DeliveryError:
        outbox = self._outbox
        outbox.commit(whole=True)
        if self._kind is Input.FINISHED:
            fate = ""
        elif self._kind is Input.FOLLOWED and outbox.unsaved_samples:
            fate = "; the next start reads them again"
        elif not outbox.path:
            fate = "; they are lost, which --spool prevents"
        elif lost := outbox.unsaved_samples:
            fate = f"; {lost:,} of them are lost, since {outbox.path} cannot be written"
        else:
            fate = f"; they wait in {outbox.path}"
        return DeliveryError(
            f"{outbox.samples:,} measurements were not acknowledged ({self.delivered:,} were): "
            f"{cause}{fate}",
            outbox.samples,
        )
