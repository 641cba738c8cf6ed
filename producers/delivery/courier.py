"""Moves a live input through an outbox to Kafka, for as long as that takes."""

import asyncio
import logging
import math
import sqlite3
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass

from aiokafka.errors import KafkaError, RequestTimedOutError, UnknownTopicOrPartitionError

from pipeline.arrays import Json
from pipeline.errors import SakError
from pipeline.kafka.clients import BrokerError, admin_client
from pipeline.kafka.connection import Connection
from pipeline.kafka.topics import ensure_topics
from pipeline.records.batch import Batch
from pipeline.records.encoding import encode_records
from pipeline.tasks import first_to_finish, until_set
from producers.delivery.channel import ANSWER_SECONDS, Channel, Numbering, open_channel
from producers.delivery.outbox import Outbox
from producers.sender import DeliveryError

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_GATHER_SECONDS = 0.005
_RETRY_SECONDS = 1.0
_STALL_SECONDS = 2.0  # until then, a full outbox means only that the input is the quicker
_LAST_TRY_SECONDS = 5.0
_REPORT_SECONDS = 10.0
_LONGEST_ANSWER_SECONDS = 40.0
_LABEL_LIFE_SECONDS = 86_400  # Kafka's default producer.id.expiration.ms


@dataclass(frozen=True)
class Terms:
    connection: Connection
    topic: str
    per_record: int
    most_bytes: int
    timeout: float | None


class Courier:
    """An input that `can_wait` is left unread while the outbox is full; another loses samples."""

    def __init__(self, terms: Terms, outbox: Outbox, can_wait: bool) -> None:
        self._terms, self._outbox, self._can_wait = terms, outbox, can_wait
        self.delivered = self.dropped = 0
        self._drops_reported, self._reported_at = 0, -math.inf
        self._added, self._removed = asyncio.Event(), asyncio.Event()
        self._waiting_since = time.monotonic()
        self._troubles: list[str] = []  # since the last delivery

    async def run(self, items: AsyncIterator[tuple[Batch, Json]], stop: asyncio.Event) -> None:
        """Deliver batches, each with the place that it reaches, until they end.

        After `stop`, the input and Kafka have a few seconds more to finish.
        """
        if self._outbox.samples:
            log.info("%s samples wait from an earlier run", f"{self._outbox.samples:,}")
        try:
            await first_to_finish(
                self._take(items, stop), self._deliver(), self._watch(), self._last_try(stop)
            )
            self._outbox.commit()
        except sqlite3.Error as error:
            raise SakError(f"cannot write {self._outbox.path}: {error}") from None
        finally:
            self._report_drops()
        if self._outbox.samples and not self._outbox.path:
            raise self._undelivered("stopped while Kafka did not answer")
        if self._outbox.samples:
            waiting = f"{self._outbox.samples:,}"
            log.warning("%s samples wait in %s for the next start", waiting, self._outbox.path)

    async def _take(self, items: AsyncIterator[tuple[Batch, Json]], stop: asyncio.Event) -> None:
        try:
            async for batch, place in until_set(stop, items) if self._can_wait else items:
                if not self._outbox.size:
                    self._waiting_since = time.monotonic()
                if len(batch):
                    self._outbox.add(encode_records(batch, self._terms.per_record))
                self._outbox.place = place
                self._added.set()
                await self._make_room()
        except SakError:  # what was read before the input went wrong should still arrive
            await self._drain()
            raise
        await self._drain()

    async def _drain(self) -> None:
        while self._outbox.size:
            await self._next_removal()

    async def _make_room(self) -> None:
        while self._outbox.size > self._terms.most_bytes:
            if not self._can_wait and self._waited() > _STALL_SECONDS:
                self.dropped += self._outbox.shrink_to(self._terms.most_bytes)
                return
            await self._next_removal()

    async def _next_removal(self) -> None:
        self._removed.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(_TICK_SECONDS):
                await self._removed.wait()

    async def _deliver(self) -> None:
        connection, topic = self._terms.connection, self._terms.topic
        topic_exists, patience, numbering = False, ANSWER_SECONDS, Numbering()
        while True:
            delivered = self.delivered
            try:
                if not topic_exists:
                    async with admin_client(connection) as admin:
                        await ensure_topics(admin, {topic: {}})
                    topic_exists = True
                async with open_channel(connection, topic, patience, numbering) as channel:
                    while True:
                        await self._deliver_parcel(channel)
            except (BrokerError, KafkaError, OSError) as error:
                topic_exists &= not isinstance(error.__cause__, UnknownTopicOrPartitionError)
                timed_out = isinstance(error.__cause__, RequestTimedOutError)
                if self.delivered > delivered:
                    patience = ANSWER_SECONDS
                    if not timed_out:  # brokers close idle connections, which is no news
                        continue
                elif timed_out:  # the link may be slow
                    patience = min(patience + ANSWER_SECONDS / 2, _LONGEST_ANSWER_SECONDS)
                self._report_trouble(str(error))
                await asyncio.sleep(_RETRY_SECONDS)

    async def _deliver_parcel(self, channel: Channel) -> None:
        outbox = self._outbox
        while not outbox.size:
            self._added.clear()
            await self._added.wait()
            await asyncio.sleep(_GATHER_SECONDS)
        if not outbox.label:
            label = await channel.next_label()
            if not outbox.size:  # dropped meanwhile
                return
            outbox.seal(label)
        assert outbox.label
        age = time.time() - outbox.label.sealed_at
        if not await channel.write(outbox.label, outbox.parcel()):
            outbox.unseal()
            return
        samples = outbox.remove_parcel()
        self.delivered += samples
        if self._troubles:
            log.info("Kafka answers; %s samples still wait", f"{outbox.samples:,}")
        if age > _LABEL_LIFE_SECONDS:
            log.warning("%d samples were in flight for over a day, and may arrive twice", samples)
        self._waiting_since, self._troubles = time.monotonic(), []
        self._removed.set()

    async def _watch(self) -> None:
        while True:
            self._outbox.commit()
            if time.monotonic() - self._reported_at > _REPORT_SECONDS:
                self._report_drops()
            if (timeout := self._terms.timeout) and self._waited() > timeout:
                raise self._undelivered(f"no answer from Kafka in {timeout:g} s")
            await asyncio.sleep(_TICK_SECONDS)

    async def _last_try(self, stop: asyncio.Event) -> None:
        await stop.wait()
        stopped = time.monotonic()
        while time.monotonic() - max(stopped, self._waiting_since) < _LAST_TRY_SECONDS:
            await asyncio.sleep(_TICK_SECONDS)

    def _waited(self) -> float:
        return time.monotonic() - self._waiting_since if self._outbox.size else 0.0

    def _report_trouble(self, trouble: str) -> None:
        if trouble not in self._troubles:
            log.warning(
                "%s. Trying again; up to %g MB of samples wait in %s",
                *(trouble, self._terms.most_bytes / 1e6, self._outbox.path or "memory"),
            )
            self._troubles = [*self._troubles[-9:], trouble]

    def _report_drops(self) -> None:
        if new := self.dropped - self._drops_reported:
            log.warning(
                "the buffer is full: dropped the oldest %s samples (%s in all)",
                *(f"{new:,}", f"{self.dropped:,}"),
            )
            self._drops_reported, self._reported_at = self.dropped, time.monotonic()

    def _undelivered(self, cause: str) -> DeliveryError:
        self._outbox.commit()
        missing, path = self._outbox.samples, self._outbox.path
        return DeliveryError(
            f"{missing:,} measurements were not acknowledged ({self.delivered:,} were): {cause}"
            + (f" ({self._troubles[-1]})" if self._troubles else "")
            + (f"; they wait in {path}" if path else "; they are lost, which --spool prevents"),
            missing,
        )
