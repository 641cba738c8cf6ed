"""One network's owner on Kafka: fenced, restored, and committing in transactions."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import orjson
from aiokafka import TopicPartition
from aiokafka.errors import IllegalOperation, ProducerFenced

from pipeline.arrays import Json
from pipeline.backends.kafka.intake import Intake
from pipeline.backends.kafka.store import Store
from pipeline.backends.kafka.trail import Trail, mark_of, read_trail, spent_in
from pipeline.engine.state import DamagedStateError
from pipeline.kafka import clients
from pipeline.kafka.clients import BrokerError, deadline
from pipeline.kafka.connection import Connection
from pipeline.kafka.identity import topic_id
from pipeline.kafka.light_records import lighten_records
from pipeline.kafka.reading import offset_range
from pipeline.records.snapshots import encode_parts
from pipeline.runtime.backend import Commit, Saved
from pipeline.runtime.ledger import AlertLedger
from pipeline.runtime.records import RecordBackend

log = logging.getLogger(__name__)

_TRANSACTION_SECONDS = 60
_WATCH_SECONDS = 2.0
_EMPTY = "it is empty, although this network has run before"


@dataclass(frozen=True)
class Deployment:
    """What all the networks of one service share."""

    connection: Connection
    snapshot_topic: str
    alert_topic: str
    group: str = "sak"
    instance: str | None = None
    fresh: dict[str, str] = field(default_factory=dict)  # a name for each network to start afresh


class FencedError(BrokerError):
    """Kafka no longer accepts this owner's transactions."""


def state_topic(network: str) -> str:
    return f"{network}.state"


def dead_letter_topic(network: str) -> str:
    return f"{network}.dead"


class KafkaBackend(RecordBackend):
    def __init__(
        self, deployment: Deployment, network: str, admin: Any, producer: Any, consumer: Any
    ) -> None:
        self._deployment, self._network = deployment, network
        self._admin, self._producer = admin, producer
        self._state_partition = TopicPartition(state_topic(network), 0)
        self._store = Store(self._state_partition)
        self.intake = Intake(admin, consumer, network)
        self._fresh = deployment.fresh.get(network)
        self._spent: list[str] = []
        self._produced = 0
        self._state_id: str | None = None

    async def restore(self) -> Saved:
        # The producer has started, so the last owner is fenced and the topic's end is final.
        # Only an uncommitted view shows that end while some transaction is still being closed.
        connection, partition = self._deployment.connection, self._state_partition
        self._state_id = await topic_id(self._admin, partition.topic)
        async with clients.consumer_client(connection, isolation_level="read_uncommitted") as view:
            view.assign([partition])
            first, end = await offset_range(view, partition)
        async with clients.consumer_client(connection, fetch_max_wait_ms=10) as reader:
            reader.assign([partition])
            try:
                head = await self._store.read_head(reader, first, end)
            except DamagedStateError as damage:
                return await self._start_without_head(damage)
            if head is None:
                emptied = DamagedStateError(_EMPTY) if first > 0 else None
                return await self._start_without_head(emptied)
            self._spent = spent_in(head, self._network)
            if self._is_asked_afresh():
                return await self._start_afresh(head, await self._trail())
            stored = await self._store.read_state(reader, first, end)
        await self.intake.resume(head)
        log.info("%s: resuming after snapshot %d", self._network, head["seq"])
        self._fresh = head["fresh"]
        return Saved(head["seq"], stored, AlertLedger.load(head))

    async def watch_topics(self) -> None:
        """For ever. A fetch says nothing of a lost broker, nor a commit of a deleted topic."""

        async def look() -> None:
            await self.intake.look_for_partitions()
            # Brokers may make it again by themselves, so only its id tells.
            found = await topic_id(self._admin, self._state_partition.topic)
            self._state_id = self._state_id or found
            if found != self._state_id:
                raise DamagedStateError("the topic was deleted while the network ran")

        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            try:
                await look()
            except BrokerError:  # one broker of several may be restarting
                await asyncio.sleep(1)
                await look()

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

        seq, parts = commit.snapshot["seq"], await asyncio.to_thread(encode_parts, commit.snapshot)
        await self.intake.check_identity()
        trail = Trail(commit.head["offsets"], seq, self._spent).to_commit(self._network)
        async with deadline(_TRANSACTION_SECONDS, f"committing {self._network}"):
            try:
                await producer.begin_transaction()
                for topic, values in (
                    (deployment.snapshot_topic, parts),
                    (deployment.alert_topic, map(orjson.dumps, commit.alerts)),
                    (dead_letter_topic(self._network), commit.dead_letters),
                ):
                    for value in values:
                        await send(topic, key, value)
                head = commit.head | {"seq": seq, "fresh": self._fresh, "spent": self._spent}
                to_store = partial(send, self._state_partition.topic, partition=0)
                await self._store.write(to_store, head, commit.state)
                # A commit succeeds even if a send in it failed, so wait for each one first.
                await asyncio.gather(*deliveries)
                await producer.send_offsets_to_transaction(trail, deployment.group)
                await producer.commit_transaction()
            # Which of these a fenced producer raises depends on how far it had got.
            except (ProducerFenced, IllegalOperation, AssertionError) as error:
                raise FencedError(
                    f"{self._network} has another owner now, or its commit took too long "
                    "(if this repeats, look for an instance with another --group)"
                ) from error
        self._produced += len(deliveries)
        if self._produced > clients.RECORDS_PER_PRODUCER:
            raise BrokerError("the producer is due for renewal")

    def _is_asked_afresh(self) -> bool:
        return self._fresh is not None and mark_of(self._fresh) not in self._spent

    async def _trail(self) -> Trail:
        return await read_trail(self._admin, self._deployment.group, self._network)

    async def _start_without_head(self, damage: DamagedStateError | None) -> Saved:
        trail = await self._trail()
        self._spent = trail.spent
        if (damage or trail.offsets) and not self._is_asked_afresh():
            raise damage or DamagedStateError(_EMPTY)
        return await self._start_afresh({"seq": trail.seq}, trail)

    async def _start_afresh(self, head: Json, trail: Trail) -> Saved:
        if self._fresh and self._is_asked_afresh():
            log.info("%s: --fresh %r is used now, and not again", self._network, self._fresh)
            self._spent = [*self._spent, mark_of(self._fresh)]
        await self.intake.resume(None)
        ledger = AlertLedger.load(head)
        if not head.get("topic_id"):
            applied = trail.offsets  # Kafka deletes these with their topic
        elif head["topic_id"] == self.intake.topic_id:
            applied = {
                number: max(offset, ledger.reread_until.get(number, 0))
                for number, offset in head["offsets"].items()
            }
        else:
            applied = {}
        ledger.reread_until = applied if await self.intake.reaches(applied) else {}
        log.info("%s: starting afresh from the oldest record", self._network)
        return Saved(head["seq"], None, ledger)


@asynccontextmanager
async def take_over(
    deployment: Deployment, network: str, admin: Any
) -> AsyncIterator[KafkaBackend]:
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
        lighten_records(consumer)
        yield KafkaBackend(deployment, network, admin, producer, consumer)
