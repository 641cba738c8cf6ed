"""Following the service's output: a model for any downstream consumer.

Three things matter. Read committed records only, or snapshots of aborted transactions show up.
Put split snapshots together. Use the record's `network`, since networks share the topics.
"""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager
from typing import Any

from aiokafka.errors import OffsetOutOfRangeError
from aiokafka.partitioner import DefaultPartitioner

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.kafka.clients import REQUEST_SECONDS, BrokerError, consumer_client, deadline
from pipeline.kafka.connection import Connection
from pipeline.kafka.identity import topic_id
from pipeline.kafka.reading import offset_range, read_range, widening_starts
from pipeline.kafka.topics import partitions_of
from pipeline.records.snapshots import Assembler, decode_record

log = logging.getLogger(__name__)

_RETRY_SECONDS = 3.0

Decode = Callable[[bytes | None], Json | None]


@asynccontextmanager
async def reader_of(
    connection: Connection, admin: Any, topic: str, **options: Any
) -> AsyncIterator[tuple[Any, list[Any]]]:
    """A consumer of all the topic's partitions, and those partitions."""
    async with consumer_client(connection, **options) as consumer:
        partitions = await partitions_of(admin, topic)
        consumer.assign(partitions)
        yield consumer, partitions


async def snapshots(
    connection: Connection, admin: Any, topic: str, from_start: bool, networks: Collection[str] = ()
) -> AsyncGenerator[Json, None]:
    """The latest snapshots, or all that are kept, and then each new one.

    With `networks`, the search for the latest goes back until it finds one of each.
    """
    async with reader_of(connection, admin, topic) as (consumer, partitions):
        identity, assembler, sought = await topic_id(admin, topic), Assembler(), set(networks)
        for partition in _likeliest_first(partitions, networks):
            first, end = await offset_range(consumer, partition)
            consumer.seek(partition, first)
            latest: dict[str, Json] = {}
            for start in () if from_start else widening_starts(first, end):
                async for record in read_range(consumer, partition, start, end):
                    if snapshot := decoded(record, assembler.add):
                        latest[snapshot["network"]] = snapshot
                sought -= latest.keys()
                if latest and not sought:
                    break
            for snapshot in latest.values():
                yield snapshot
        for network in () if from_start else sorted(sought):
            log.warning("the network %s has published no snapshot; waiting for one", network)
        async for record in follow(consumer, admin, topic, identity):
            if snapshot := decoded(record, assembler.add):
                yield snapshot


def home_partition(partitions: list[Any], network: str) -> Any:
    """Where the network's records are written."""
    return DefaultPartitioner()(network.encode(), partitions, partitions)


def _likeliest_first(partitions: list[Any], networks: Collection[str]) -> list[Any]:
    """Searching a partition that does not hold a network means reading all of it."""
    homes = {home_partition(partitions, network) for network in networks}
    return sorted(partitions, key=lambda partition: partition not in homes)


def is_about(record: Json, networks: Collection[str]) -> bool:
    """Whether it is of one of these networks. None at all stands for every network."""
    return not networks or record["network"] in networks


async def alerts(
    connection: Connection, admin: Any, topic: str, from_start: bool
) -> AsyncGenerator[Json, None]:
    """Each new alert. Those already open are in every snapshot."""
    async with reader_of(connection, admin, topic) as (consumer, partitions):
        identity = await topic_id(admin, topic)
        for partition in partitions:
            first, end = await offset_range(consumer, partition)
            consumer.seek(partition, first if from_start else end)
        async for record in follow(consumer, admin, topic, identity):
            if alert := decoded(record, decode_alert):
                yield alert


def decode_alert(payload: bytes | None) -> Json:
    return decode_record(
        payload, {"network": str, "id": str, "state": str, "kind": str, "links": list}
    )


async def follow(
    consumer: Any,
    admin: Any,
    topic: str,
    identity: str | None,
    on_new_topic: Callable[[list[Any]], None] = lambda partitions: None,
) -> AsyncIterator[Any]:
    """Each coming record. `identity` is the id that the topic had when the offsets were taken.

    A fetch says nothing of new partitions, nor of a topic that was deleted and made again.
    """
    while True:
        records, assigned = await _fetch(consumer), consumer.assignment()
        try:
            found, partitions = await topic_id(admin, topic), await partitions_of(admin, topic)
        except BrokerError:  # an outage, which `watch_broker` reports
            found, partitions = identity, []
        if identity and found and found != identity:
            log.warning("%s was deleted and made again; reading the new one from its start", topic)
            identity, records = found, []
            _assign(consumer, partitions, {})
            on_new_topic(partitions)
        elif len(partitions) > len(assigned):
            _assign(consumer, partitions, {p: await consumer.position(p) for p in assigned})
        for record in records:
            yield record


def _assign(consumer: Any, partitions: list[Any], offsets: dict[Any, int]) -> None:
    consumer.assign(partitions)
    for partition in partitions:
        consumer.seek(partition, offsets.get(partition, 0))


async def _fetch(consumer: Any) -> list[Any]:
    """The records that come within a moment. The consumer keeps its place through any outage."""
    try:
        async with deadline(REQUEST_SECONDS, "reading"):
            try:
                fetched = await consumer.getmany(timeout_ms=3000)
            except OffsetOutOfRangeError as error:
                log.warning("some records were deleted before they were read")
                await consumer.seek_to_beginning(*error.args[0])
                return []
    except BrokerError as error:
        await wait_out(error)
        return []
    return [record for records in fetched.values() for record in records]


async def keep_trying(work: Callable[[], Awaitable[None]]) -> None:
    """Start the work again whenever Kafka fails it."""
    while True:
        try:
            return await work()
        except BrokerError as error:
            await wait_out(error)


async def wait_out(error: BrokerError) -> None:
    log.warning("%s; retrying", error)
    await asyncio.sleep(_RETRY_SECONDS)


def decoded(record: Any, decode: Decode) -> Json | None:
    try:
        return decode(record.value)
    except InputError as error:
        log.warning("%s, offset %d is passed over: %s", record.topic, record.offset, error)
        return None


async def watch_broker(admin: Any, topic: str, report: Callable[[str | None], None]) -> None:
    """Report when the broker is lost and when it is back; a fetch just stays empty meanwhile."""
    lost = False
    while True:
        await asyncio.sleep(3)
        try:
            await partitions_of(admin, topic)
        except BrokerError as error:
            if not lost:
                report(str(error))
            lost = True
        else:
            if lost:
                report(None)
            lost = False
