"""One network's owner on Kafka: fenced, restored, and committing in transactions."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from aiokafka import TopicPartition

from pipeline.arrays import Json
from pipeline.engine.state import DamagedStateError
from pipeline.kafka import clients
from pipeline.kafka.clients import BrokerError, deadline
from pipeline.kafka.connection import Connection
from pipeline.kafka.reading import offset_range
from pipeline.kafka.topics import partitions_of
from pipeline.service.intake import Intake
from pipeline.service.store import Store
from pipeline.service.transport import Commit, Saved

log = logging.getLogger(__name__)

_TRANSACTION_SECONDS = 60


@dataclass(frozen=True)
class Deployment:
    """What all the networks of one service share."""

    connection: Connection
    snapshot_topic: str
    alert_topic: str
    group: str = "sak"
    instance: str | None = None
    fresh: str | None = None  # start afresh, once for each new name


def state_topic(network: str) -> str:
    return f"{network}.state"


def dead_letter_topic(network: str) -> str:
    return f"{network}.dead"


class KafkaTransport:
    def __init__(
        self, deployment: Deployment, network: str, admin: Any, producer: Any, consumer: Any
    ) -> None:
        self._deployment, self._network = deployment, network
        self._admin, self._producer = admin, producer
        self._state_partition = TopicPartition(state_topic(network), 0)
        self._store = Store(self._state_partition)
        self.intake = Intake(admin, consumer, network)
        self._fresh = deployment.fresh
        self._produced = 0

    async def restore(self) -> Saved:
        # The producer has started, so the last owner is fenced and the topic's end is final.
        # Only an uncommitted view shows that end while some transaction is still being closed.
        connection, partition = self._deployment.connection, self._state_partition
        async with clients.consumer_client(connection, isolation_level="read_uncommitted") as view:
            view.assign([partition])
            first, end = await offset_range(view, partition)
        async with clients.consumer_client(connection, fetch_max_wait_ms=10) as reader:
            reader.assign([partition])
            head = await self._head(reader, first, end)
            if head is None or self._fresh not in (None, head["fresh"]):
                log.info("%s: starting afresh from the oldest record", self._network)
                await self.intake.resume(None)
                return Saved(head["seq"] if head else 0)
            stored = await self._store.read_state(reader, first, end)
        log.info("%s: resuming after snapshot %d", self._network, head["seq"])
        self._fresh = head["fresh"]
        await self.intake.resume(head)
        return Saved(head["seq"], stored)

    async def poll(self, seconds: float) -> list[Any]:
        return await self.intake.poll(seconds)

    def bookmark(self) -> Json:
        return self.intake.bookmark()

    def lag(self) -> int:
        return self.intake.lag()

    async def commit(self, commit: Commit) -> None:
        producer, deployment, key = self._producer, self._deployment, self._network.encode()
        deliveries: list[asyncio.Future[Any]] = []

        async def send(topic: str, key: bytes, value: bytes | None, **where: int) -> Any:
            delivery = await producer.send(topic, value, key, **where)
            delivery.add_done_callback(clients.mark_seen)
            deliveries.append(delivery)
            return delivery

        async with deadline(_TRANSACTION_SECONDS, f"committing {self._network}"):
            try:
                await producer.begin_transaction()
                for topic, values in (
                    (deployment.snapshot_topic, commit.snapshot),
                    (deployment.alert_topic, commit.alerts),
                    (dead_letter_topic(self._network), commit.dead_letters),
                ):
                    for value in values:
                        await send(topic, key, value)
                head = commit.bookmark | {"seq": commit.seq, "fresh": self._fresh}
                to_store = partial(send, self._state_partition.topic, partition=0)
                await self._store.write(to_store, head, commit.state)
                # A commit succeeds even if a send in it failed, so wait for each one first.
                await asyncio.gather(*deliveries)
                await producer.send_offsets_to_transaction(self._offsets(commit), deployment.group)
                await producer.commit_transaction()
            except AssertionError as error:  # how aiokafka refuses once it has been fenced
                raise BrokerError(f"{self._network} has another owner now") from error
        self._produced += len(deliveries)
        if self._produced > clients.RECORDS_PER_PRODUCER:
            raise BrokerError("the producer is due for renewal")

    def _offsets(self, commit: Commit) -> dict[Any, int]:
        """For Kafka's own lag tools. The offsets that count are the ones in the head."""
        offsets = commit.bookmark["offsets"].items()
        return {TopicPartition(self._network, int(number)): offset for number, offset in offsets}

    async def _head(self, reader: Any, first: int, end: int) -> Json | None:
        try:
            head = await self._store.read_head(reader, first, end)
            if head is None and (first > 0 or await self._has_run_before()):
                raise DamagedStateError("it is empty, although this network has run before")
        except DamagedStateError:
            if self._fresh is None:
                raise
            return None
        return head

    async def _has_run_before(self) -> bool:
        partitions = await partitions_of(self._admin, self._network)
        async with deadline(clients.REQUEST_SECONDS, "reading the group's offsets"):
            offsets = await self._admin.list_consumer_group_offsets(
                self._deployment.group, partitions=partitions
            )
        return any(committed.offset > 0 for committed in offsets.values())


@asynccontextmanager
async def take_over(
    deployment: Deployment, network: str, admin: Any
) -> AsyncIterator[KafkaTransport]:
    """Become the network's owner. Starting the producer is what fences the one before."""
    async with AsyncExitStack() as stack:
        producer = await stack.enter_async_context(
            clients.producer_client(
                deployment.connection,
                transactional_id=f"sak.{network}",
                transaction_timeout_ms=_TRANSACTION_SECONDS * 1000,
                max_batch_size=256 * 1024,
            )
        )
        consumer = await stack.enter_async_context(clients.consumer_client(deployment.connection))
        yield KafkaTransport(deployment, network, admin, producer, consumer)
