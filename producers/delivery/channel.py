"""Writes batches under labels that the caller keeps.

aiokafka's producer numbers its batches in the same way, but forgets the numbers when it stops, so
that a batch sent again by its successor is stored twice.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import InitProducerIdRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from pipeline.kafka import clients
from pipeline.kafka.connection import Connection, client_options
from pipeline.kafka.failover import answering_first
from producers.delivery.outbox import Label

ANSWER_SECONDS = 5.0  # then a broker is taken to hang, and the others are asked who leads
_CLOSE_SECONDS = 1.0
_ALL_REPLICAS = -1
_LABEL_REFUSED = (
    errors.OutOfOrderSequenceNumber,
    errors.UnknownProducerId,
    errors.InvalidProducerEpoch,
)


@dataclass
class Numbering:
    """A producer id and how far it has counted, kept from one channel to the next.

    A new id must not be needed in a failover: the new leader may have none in stock, and if the
    hung broker was also the controller, it waits 30 s for more.
    """

    producer: tuple[int, int] | None = None  # with its epoch
    partition: int = 0
    sequence: int = 0


class Channel:
    """Good until its first failure. It needs no right but Write on the topic."""

    def __init__(
        self, client: Any, topic: str, partitions: list[int], numbering: Numbering
    ) -> None:
        self._client, self._topic, self._partitions = client, topic, partitions
        self._key = topic.encode()  # one key means one partition, which keeps the order
        self._partition = int(DefaultPartitioner()(self._key, partitions, partitions))
        self._numbering = numbering

    async def next_label(self) -> Label:
        numbering = self._numbering
        if (
            numbering.producer is None
            or numbering.partition != self._partition
            or numbering.sequence > clients.RECORDS_PER_PRODUCER
        ):
            numbering.producer = await self._new_producer()
            numbering.partition, numbering.sequence = self._partition, 0
        return Label(*numbering.producer, numbering.partition, numbering.sequence, time.time())

    async def write(self, label: Label, values: list[bytes]) -> bool:
        """True once Kafka holds the batch; False if it does not, and needs a new label for it."""
        if label.partition not in self._partitions:
            return False
        batches = [(self._topic, [(label.partition, self._batch(label, values))])]
        request = ProduceRequest(None, _ALL_REPLICAS, int(ANSWER_SECONDS * 1000), batches)
        async with clients.deadline(clients.REQUEST_SECONDS * 4, f"writing to {self._topic}"):
            answer = await self._ask_leader(label.partition, request)
            ((_, ((_, code, *_),)),) = answer.topics
            outcome = errors.for_code(code)
            if outcome in _LABEL_REFUSED:
                self._numbering.producer = None
                return False
            if outcome not in (errors.NoError, errors.DuplicateSequenceNumber):
                raise outcome()
        if (label.producer, label.epoch) == self._numbering.producer:
            self._numbering.sequence = label.sequence + len(values)
        return True

    async def _new_producer(self) -> tuple[int, int]:
        async with clients.deadline(2 * ANSWER_SECONDS, "starting a producer"):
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

    def _batch(self, label: Label, values: list[bytes]) -> bytes:
        builder = DefaultRecordBatchBuilder(
            magic=2,
            compression_type=0,
            is_transactional=0,
            producer_id=label.producer,
            producer_epoch=label.epoch,
            base_sequence=label.sequence,
            batch_size=2**30,
        )
        now = int(time.time() * 1000)
        for offset, value in enumerate(values):
            builder.append(offset, now, key=self._key, value=value, headers=[])
        return bytes(builder.build())


@asynccontextmanager
async def open_channel(
    connection: Connection, topic: str, answer_seconds: float, numbering: Numbering
) -> AsyncIterator[Channel]:
    options = await answering_first(client_options(connection))
    client = AIOKafkaClient(**options, request_timeout_ms=int(answer_seconds * 1000))
    try:
        async with clients.deadline(2 * clients.REQUEST_SECONDS, "connecting"):
            await client.bootstrap()
            await client.add_topic(topic)
            if topic in client.cluster.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError(topic)
            if not (partitions := client.cluster.partitions_for_topic(topic)):
                raise errors.UnknownTopicOrPartitionError(topic)
        yield Channel(client, topic, sorted(partitions), numbering)
    finally:
        with suppress(TimeoutError):  # TLS waits for a hung broker to say goodbye
            await asyncio.wait_for(client.close(), _CLOSE_SECONDS)
