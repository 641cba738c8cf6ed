"""Reading a stretch of a partition, and finding its latest records without reading it all."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from typing import Any

from aiokafka.errors import KafkaError

from pipeline.kafka.clients import REQUEST_SECONDS, deadline


async def read_range(consumer: Any, partition: Any, start: int, end: int) -> AsyncIterator[Any]:
    """The committed records from `start` until the position reaches `end`."""
    consumer.seek(partition, start)
    position = start
    # Transaction markers take up offsets, so the last record does not show where the end is.
    while position < end:
        async with deadline(REQUEST_SECONDS, f"reading {partition.topic}"):
            fetched: dict[Any, list[Any]] = {}
            while not fetched and await consumer.position(partition) == position:
                fetched = await consumer.getmany(partition, timeout_ms=20)
            position = await consumer.position(partition)
        for record in fetched.get(partition, ()):
            yield record


def widening_starts(first: int, end: int) -> Iterator[int]:
    """Offsets further and further before `end`, the last of them `first`."""
    window = 4
    while end - window > first:
        yield end - window
        window *= 4
    yield first


async def offset_range(consumer: Any, partition: Any) -> tuple[int, int]:
    async with deadline(REQUEST_SECONDS, f"finding the ends of {partition.topic}"):
        first = await consumer.beginning_offsets([partition])
        end = await consumer.end_offsets([partition])
    return first[partition], end[partition]


async def group_offsets(admin: Any, group: str, partitions: list[Any]) -> dict[Any, Any]:
    """The offset and note that the group has saved for each partition, where it has any."""
    async with deadline(REQUEST_SECONDS, f"reading the offsets of the group {group}"):
        while True:
            try:
                found = await admin.list_consumer_group_offsets(group, partitions=partitions)
            except KafkaError as error:
                if not error.retriable:
                    raise
            else:
                # While a coordinator takes over, aiokafka hides the error and returns nothing.
                if len(found) == len(partitions):
                    return {where: saved for where, saved in found.items() if saved.offset >= 0}
            await asyncio.sleep(0.1)
