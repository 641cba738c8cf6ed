"""Sends measurements to Kafka, and knows which of them arrived."""

import asyncio
import itertools
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TYPE_CHECKING, Any, Self

from aiokafka.errors import KafkaError, KafkaTimeoutError
from aiokafka.partitioner import DefaultPartitioner

from pipeline.errors import SakError
from pipeline.kafka import clients
from pipeline.kafka.connection import MEASUREMENT_TOPIC, Connection, check_topic
from pipeline.kafka.topics import ensure_topics
from pipeline.records.batch import Batch
from pipeline.records.encoding import SENT_RECORD_BYTES, encode_records
from pipeline.records.measurements import BatchBuilder
from pipeline.tasks import first_to_finish

if TYPE_CHECKING:
    from producers.scheduler import Scheduler

TIMEOUT_SECONDS = 30.0
_PENDING_BYTES = 16 * 2**20


class DeliveryError(SakError):
    """The broker did not acknowledge `undelivered` measurements."""

    def __init__(self, message: str, undelivered: int) -> None:
        super().__init__(message)
        self.undelivered = undelivered


class Sender:
    """An async producer for your own prober: `async with Sender("host:9092") as sender`.

    Sending waits while too much is unacknowledged. Leaving the block waits for the rest, and
    raises DeliveryError if the broker has been silent for `timeout` seconds.
    """

    def __init__(
        self,
        connection: Connection | str,
        topic: str = MEASUREMENT_TOPIC,
        *,
        timeout: float = TIMEOUT_SECONDS,
    ) -> None:
        self._connection = Connection(connection) if isinstance(connection, str) else connection
        self._topic, self._timeout = check_topic(topic), timeout
        self._key = topic.encode()  # one key means one partition, which keeps the order
        self._builder, self._stack = BatchBuilder(), AsyncExitStack()
        self._pending: deque[tuple[asyncio.Future[Any], int, int, float]] = deque()
        self._pending_bytes = self._records = self._offered = self._delivered = 0

    @property
    def delivered(self) -> int:
        """Measurements that the broker is known to have acknowledged."""
        return self._delivered

    async def __aenter__(self) -> Self:
        async with clients.admin_client(self._connection) as admin:
            await ensure_topics(admin, {self._topic: {}})
        await self._start_producer()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        async with self._stack:
            # Even after the prober's own failure, what it already sent should arrive.
            if kind is None or not issubclass(kind, DeliveryError):
                await self.flush()

    async def send(
        self, route: str | Sequence[str], delay_ms: float | None, ts: float | str | None = None
    ) -> None:
        """Send one probe of a named path or a list of links. None is a lost probe."""
        where = {"path": route} if isinstance(route, str) else {"links": list(route)}
        ts = time.time() if ts is None else ts
        self._builder.add_record(where | {"delay_ms": delay_ms, "ts": ts})
        await self._send_batch(self._builder.take(), 1)

    async def probe(
        self,
        scheduler: "Scheduler",
        measure: Callable[[str], Awaitable[float | None]],
        *,
        count: int | None = None,
    ) -> None:
        """Measure and send the paths that the scheduler picks, `count` times or without end."""
        for _ in itertools.count() if count is None else range(count):
            path = scheduler.next_path()
            delay_ms = await measure(path)
            scheduler.observe(path, delay_ms)
            await self.send(path, delay_ms)

    async def flush(self) -> None:
        """Wait until the broker has acknowledged everything sent so far."""
        async with self._delivering():
            await self._settle(0)

    async def _send_batch(self, batch: Batch, per_record: int) -> None:
        self._offered += len(batch) - int(batch.is_announcement.sum())
        async with self._delivering():
            if len(batch) == 1:  # the producer gathers these by itself
                ((record, samples),) = encode_records(batch, per_record)
                delivery = await self._producer.send(self._topic, record, self._key)
                await self._track(delivery, samples, len(record))
            else:
                for builder, samples in self._packed(encode_records(batch, per_record)):
                    size, partition = builder.size(), await self._partition()
                    delivery = await self._producer.send_batch(
                        builder, self._topic, partition=partition
                    )
                    await self._track(delivery, samples, size)
            if self._records > clients.RECORDS_PER_PRODUCER:
                await self._settle(0)
                await self._stack.aclose()
                await self._start_producer()

    def _packed(self, records: Iterator[tuple[bytes, int]]) -> Iterator[tuple[Any, int]]:
        """Kafka batches with their sample counts; several times quicker than a send for each."""
        builder, total, now = self._producer.create_batch(), 0, int(time.time() * 1000)
        for record, samples in records:
            if builder.append(timestamp=now, key=self._key, value=record) is None:
                yield builder, total
                builder, total, now = self._producer.create_batch(), 0, int(time.time() * 1000)
                builder.append(timestamp=now, key=self._key, value=record)
            total += samples
        if builder.record_count():
            yield builder, total

    async def _partition(self) -> int:
        partitions = sorted(await self._producer.partitions_for(self._topic))
        return int(DefaultPartitioner()(self._key, partitions, partitions))

    async def _track(self, delivery: asyncio.Future[Any], samples: int, size: int) -> None:
        delivery.add_done_callback(clients.mark_seen)
        self._pending.append((delivery, samples, size, time.monotonic()))
        self._pending_bytes += size
        self._records += max(samples, 1)  # roughly; it only decides when to renew the producer
        await self._settle(_PENDING_BYTES)

    async def _start_producer(self) -> None:
        self._records = 0
        self._producer = await self._stack.enter_async_context(
            clients.producer_client(
                self._connection,
                linger_ms=5,
                max_batch_size=SENT_RECORD_BYTES,
                request_timeout_ms=int(self._timeout * 1000),  # the wait for room or a leader
            )
        )

    async def _settle(self, most_bytes: int) -> None:
        """Count what is acknowledged, waiting until no more than this much is left."""
        while self._pending:
            delivery, samples, size, sent = self._pending[0]
            if not delivery.done():
                patience = sent + self._timeout - time.monotonic()
                if self._pending_bytes <= most_bytes and patience > 0:
                    return
                # At least a moment: the answer may be in, with the loop too busy to see it.
                await asyncio.wait_for(asyncio.shield(delivery), max(patience, 1))
                continue  # another task may have counted it meanwhile
            delivery.result()
            self._pending.popleft()
            self._pending_bytes -= size
            self._delivered += samples

    @asynccontextmanager
    async def _delivering(self) -> AsyncIterator[None]:
        try:
            yield
        except (TimeoutError, KafkaError) as error:
            silent = isinstance(error, TimeoutError | KafkaTimeoutError)
            cause = f"no answer from Kafka in {self._timeout:g} s" if silent else str(error)
            arrived = self._delivered + sum(
                samples
                for delivery, samples, _, _ in self._pending
                if delivery.done() and not delivery.cancelled() and not delivery.exception()
            )
            missing = self._offered - arrived
            raise DeliveryError(
                f"{missing:,} measurements were not acknowledged ({arrived:,} were): {cause}",
                missing,
            ) from error


async def send_batches(sender: Sender, batches: AsyncIterator[Batch], per_record: int) -> None:
    """The bulk way in, for this package's own commands."""

    async def send_all() -> None:
        async for batch in batches:
            await sender._send_batch(batch, per_record)

    async def watch_deliveries() -> None:
        # A quiet input must not hide a lost broker.
        while True:
            await asyncio.sleep(1)
            async with sender._delivering():
                await sender._settle(_PENDING_BYTES)

    await first_to_finish(send_all(), watch_deliveries())
