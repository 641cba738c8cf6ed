"""The channel to Kafka: it writes batches under labels that the caller keeps.

aiokafka's producer numbers its batches in the same way, but forgets the numbers when it stops, so
that a batch sent again by its successor is stored twice.
"""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import InitProducerIdRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from pipeline.kafka import clients
from pipeline.kafka.connection import Connection, client_options
from pipeline.kafka.failover import answering_first
from pipeline.kafka.topics import ensure_topics
from producers.delivery.channel import KafkaLabel, Label, Record, Trouble

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_ANSWER_SECONDS = 5.0  # then a broker is taken to hang, and the others are asked who leads
_LONGEST_ANSWER_SECONDS = 40.0
_CLOSE_SECONDS = 1.0
_ALL_REPLICAS = _NO_TIMESTAMP = -1
_UNSTAMPED_SECONDS = 600.0  # then the clock is tried again
_LABEL_REFUSED = (
    errors.OutOfOrderSequenceNumber,
    errors.UnknownProducerId,
    errors.InvalidProducerEpoch,
)


class KafkaChannel:
    """It needs no right but Write on the topic."""

    name, gather_seconds = "Kafka", 0.0

    def __init__(self, connection: Connection, topic: str, source: str | None = None) -> None:
        self._connection, self._topic = connection, topic
        # One key means one partition, which keeps the order.
        self._key = (source or topic).encode(errors="replace")
        self._unstamped_until = -math.inf
        self._client: Any = None
        self._topic_exists = self._has_worked = False
        self._patience = _ANSWER_SECONDS
        # It outlasts a connection, for a new id must not be needed in a failover: the new leader
        # may have none in stock, and if the hung broker was also the controller, it waits 30 s.
        self._next: KafkaLabel | None = None

    async def connect(self) -> None:
        if not self._topic_exists:
            async with clients.admin_client(self._connection) as admin:
                await ensure_topics(admin, {self._topic: {}})
            self._topic_exists = True

    async def new_label(self) -> Label:
        return await self._attempt(self._new_label)

    async def write(self, label: Label, parcel: list[Record]) -> Label | None:
        if isinstance(label, KafkaLabel) and await self._attempt(
            lambda: self._write(label, parcel)
        ):
            return None
        return await self.new_label()

    async def close(self) -> None:
        client, self._client, self._has_worked = self._client, None, False
        if client:
            with suppress(TimeoutError):  # TLS waits for a hung broker to say goodbye
                await asyncio.wait_for(client.close(), _CLOSE_SECONDS)

    async def _attempt(self, work: Callable[[], Awaitable[Result]]) -> Result:
        while True:
            try:
                if not self._client:
                    await self._open()
                return await work()
            except (clients.BrokerError, errors.KafkaError, OSError) as error:
                had_worked, cause = self._has_worked, error.__cause__
                await self.close()
                self._topic_exists &= not isinstance(cause, errors.UnknownTopicOrPartitionError)
                timed_out = isinstance(cause, errors.RequestTimedOutError)
                if had_worked:
                    self._patience = _ANSWER_SECONDS
                    if not timed_out:  # brokers close idle connections, which is no news
                        continue
                elif timed_out:  # the link may be slow
                    longer = self._patience + _ANSWER_SECONDS / 2
                    self._patience = min(longer, _LONGEST_ANSWER_SECONDS)
                raise Trouble(str(error)) from error

    async def _open(self) -> None:
        await self.connect()
        options, topic = await answering_first(client_options(self._connection)), self._topic
        client = AIOKafkaClient(**options, request_timeout_ms=int(self._patience * 1000))
        self._client = client
        async with clients.deadline(2 * clients.REQUEST_SECONDS, "connecting"):
            await client.bootstrap()
            await client.add_topic(topic)
            if topic in client.cluster.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError(topic)
            if not (partitions := client.cluster.partitions_for_topic(topic)):
                raise errors.UnknownTopicOrPartitionError(topic)
        self._partitions = sorted(partitions)
        self._partition = int(DefaultPartitioner()(self._key, self._partitions, self._partitions))

    async def _new_label(self) -> KafkaLabel:
        if (
            self._next is None
            or self._next.partition != self._partition
            or self._next.sequence > clients.RECORDS_PER_PRODUCER
        ):
            self._next = KafkaLabel(*await self._new_producer(), self._partition, 0)
        return self._next

    async def _write(self, label: KafkaLabel, parcel: list[Record]) -> bool:
        """False if Kafka does not hold the batch, and will not take it under this label."""
        if label.partition not in self._partitions:
            return False
        is_stamped = time.monotonic() > self._unstamped_until
        batches = [(self._topic, [(label.partition, self._batch(label, parcel, is_stamped))])]
        request = ProduceRequest(None, _ALL_REPLICAS, int(_ANSWER_SECONDS * 1000), batches)
        async with clients.deadline(clients.REQUEST_SECONDS * 4, f"writing to {self._topic}"):
            answer = await self._ask_leader(label.partition, request)
            ((_, ((_, code, *_),)),) = answer.topics
            outcome = errors.for_code(code)
            if outcome in _LABEL_REFUSED:
                self._next = None
                return False
            if outcome is errors.InvalidTimestampError and is_stamped:
                log.warning(
                    "Kafka refuses this host's time, %s, as too far from its own; set the clock. "
                    "Meanwhile records go without Kafka's timestamp, and keep the times in them",
                    time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(time.time())),
                )
                self._unstamped_until = time.monotonic() + _UNSTAMPED_SECONDS
                return await self._write(label, parcel)
            if outcome not in (errors.NoError, errors.DuplicateSequenceNumber):
                raise outcome()
        if label == self._next:
            self._next = label._replace(sequence=label.sequence + len(parcel))
        self._has_worked = True
        return True

    async def _new_producer(self) -> tuple[int, int]:
        async with clients.deadline(2 * _ANSWER_SECONDS, "starting a producer"):
            request = InitProducerIdRequest(None, 0)
            while True:  # a broker that has just started has no ids to give yet
                answer = await self._ask_leader(self._partition, request)
                if answer.error_code != errors.GroupLoadInProgressError.errno:
                    break
                await asyncio.sleep(0.1)
            if answer.error_code:
                raise errors.for_code(answer.error_code)()
        return answer.producer_id, answer.producer_epoch

    async def _ask_leader(self, partition: int, request: Any) -> Any:
        leader = self._client.cluster.leader_for_partition(TopicPartition(self._topic, partition))
        if leader in (None, -1):
            raise errors.LeaderNotAvailableError()
        return await self._client.send(leader, request)

    def _batch(self, label: KafkaLabel, parcel: list[Record], is_stamped: bool) -> bytes:
        builder = DefaultRecordBatchBuilder(
            magic=2,
            compression_type=0,
            is_transactional=0,
            producer_id=label.producer,
            producer_epoch=label.epoch,
            base_sequence=label.sequence,
            batch_size=2**30,
        )
        now = int(time.time() * 1000) if is_stamped else _NO_TIMESTAMP
        for offset, (value, _) in enumerate(parcel):
            builder.append(offset, now, key=self._key, value=value, headers=[])
        return bytes(builder.build())
