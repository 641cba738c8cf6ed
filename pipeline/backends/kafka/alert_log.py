"""The alert topic as a webhook gets it: in order, and each at least once."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Collection
from contextlib import AsyncExitStack, aclosing, suppress
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import GroupAuthorizationFailedError

from pipeline.arrays import Json
from pipeline.backends.kafka.feed import (
    decode_alert,
    decoded,
    follow,
    is_about,
    reader_of,
    wait_out,
)
from pipeline.errors import SakError
from pipeline.kafka.clients import REQUEST_SECONDS, BrokerError, deadline
from pipeline.kafka.connection import WEBHOOK_GROUP, Connection
from pipeline.kafka.identity import topic_id
from pipeline.kafka.reading import group_offsets, offset_range, read_range
from pipeline.kafka.topics import partitions_of
from pipeline.notify.webhooks import Webhook
from pipeline.tasks import cancel_all

log = logging.getLogger(__name__)

# Kafka forgets offsets that are not saved again: after a week, or a minute at the least.
_RENEW_SECONDS = 10.0
_OPEN_INCIDENTS_DUE = "open incidents due"


class KafkaAlertLog:
    """Each webhook goes on from its group's offsets. A new group starts with the open incidents."""

    def __init__(
        self, connection: Connection, admin: Any, topic: str, group: str, networks: Collection[str]
    ) -> None:
        self._connection, self._admin, self._topic = connection, admin, topic
        self._group, self._networks = group, networks
        self._posting: set[Webhook] = set()

    async def unposted(self, webhook: Webhook) -> AsyncGenerator[Json, None]:
        while True:
            try:
                async with aclosing(self._from_place(webhook)) as alerts:
                    async for alert in alerts:
                        if alert and is_about(alert, self._networks):
                            yield alert
            except BrokerError as error:
                await wait_out(error)

    def is_behind(self, webhook: Webhook) -> bool:
        return webhook in self._posting

    async def _from_place(self, webhook: Webhook) -> AsyncGenerator[Json | None, None]:
        admin, topic, group = self._admin, self._topic, self._group + webhook.group_suffix
        shared: dict[Any, Any] = {}
        if self._networks and self._group == WEBHOOK_GROUP:
            group, shared = await _own_group(admin, topic, group, self._networks)
        async with AsyncExitStack() as stack:
            reader = reader_of(self._connection, admin, topic, group_id=group)
            consumer, partitions = await stack.enter_async_context(reader)
            identity, place = await topic_id(admin, topic), _Place(consumer)
            await place.find(admin, group, partitions, shared)
            stack.push_async_callback(cancel_all, [asyncio.create_task(place.keep())])
            for partition in partitions:
                offset, note = place.offsets[partition]
                if note == _OPEN_INCIDENTS_DUE:
                    for alert in await _open_alerts(consumer, partition, offset):
                        yield alert
                    await place.move(partition, offset)
                consumer.seek(partition, offset)
            log.info("posting alerts to %s", webhook.name)
            async for record in follow(consumer, admin, topic, identity, place.rewind):
                self._posting.add(webhook)
                yield decoded(record, decode_alert)
                await place.move(TopicPartition(topic, record.partition), record.offset + 1)
                self._posting.discard(webhook)


async def _own_group(
    admin: Any, topic: str, shared: str, networks: Collection[str]
) -> tuple[str, dict[Any, Any]]:
    """A group for these networks alone, and the shared group's offsets to begin it from.

    Watchers of different networks that shared a group would move each other's place.
    """
    own, partitions = ".".join([shared, *sorted(networks)]), await partitions_of(admin, topic)
    offsets = {}
    for group in own, shared:
        try:
            offsets[group] = await group_offsets(admin, group, partitions)
        except SakError as error:
            if not isinstance(error.__cause__, GroupAuthorizationFailedError):
                raise
    if own not in offsets:
        log.warning("no right to the group %s; using %s, which no other watcher may", own, shared)
        return shared, {}
    return own, offsets.get(shared, {})


class _Place:
    """How far the posting has come, kept as the group's offsets."""

    def __init__(self, consumer: Any) -> None:
        self.offsets: dict[Any, tuple[int, str]] = {}
        self._consumer, self._saving = consumer, asyncio.Lock()

    async def find(
        self, admin: Any, group: str, partitions: list[Any], shared: dict[Any, Any]
    ) -> None:
        saved = await group_offsets(admin, group, partitions)
        if not saved:
            log.info("the group %s has no saved place; starting with the open incidents", group)
        for partition in partitions:
            first, end = await offset_range(self._consumer, partition)
            if partition in shared:
                end = min(max(shared[partition].offset, first), end)
            # A partition that was added later holds only news.
            start = (first, "") if saved else (end, _OPEN_INCIDENTS_DUE)
            self.offsets[partition] = saved.get(partition, start)
        await self.save()  # before any post, which may take days

    async def move(self, partition: Any, offset: int) -> None:
        self.offsets[partition] = offset, ""
        try:
            await self.save()
        except BrokerError as error:
            log.warning("%s; after a restart, an alert may be posted again", error)

    async def keep(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_SECONDS)
            with suppress(BrokerError):  # an outage is reported elsewhere
                await self.save()

    def rewind(self, partitions: list[Any]) -> None:
        self.offsets = dict.fromkeys(partitions, (0, ""))

    async def save(self) -> None:
        async with self._saving, deadline(REQUEST_SECONDS, "saving the webhook's offsets"):
            await self._consumer.commit(self.offsets)


async def _open_alerts(consumer: Any, partition: Any, end: int) -> list[Json]:
    first, _ = await offset_range(consumer, partition)
    latest = {}
    async for record in read_range(consumer, partition, first, end):
        if record.offset < end and (alert := decoded(record, decode_alert)):
            latest[alert["id"]] = alert
    return [alert for alert in latest.values() if alert["state"] == "firing"]
