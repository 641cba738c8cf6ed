"""Posts alerts to a URL: in order, and each at least once."""

import asyncio
import logging
from itertools import count
from typing import Any

import aiohttp
import orjson

from pipeline.arrays import Json
from pipeline.kafka.clients import REQUEST_SECONDS, BrokerError, deadline
from pipeline.kafka.connection import Connection
from pipeline.kafka.reading import offset_range, read_range
from pipeline.service.feed import decode_alert, decoded, follow, reader_of

log = logging.getLogger(__name__)

_LONGEST_BACKOFF_SECONDS = 30.0
_REFUSALS_TOLERATED = 5
_ABOUT_THE_ALERT = (400, 413, 422)  # any other failure would meet the next alert too


async def forward_alerts(
    connection: Connection, admin: Any, topic: str, group: str, network: str | None, url: str
) -> None:
    """Go on from the group's offsets. A new group starts with the incidents that are open."""
    timeout = aiohttp.ClientTimeout(total=10)
    async with (
        reader_of(connection, admin, topic, group_id=group) as (consumer, partitions),
        aiohttp.ClientSession(timeout=timeout) as session,
    ):

        async def post(alert: Json | None) -> None:
            if alert and network in (None, alert["network"]):
                await _post(session, url, alert)

        for partition in partitions:
            async with deadline(2 * REQUEST_SECONDS, "reading the webhook's offsets"):
                offset = await consumer.committed(partition)
            if offset is None:
                first, offset = await offset_range(consumer, partition)
                for alert in await _open_alerts(consumer, partition, first, offset):
                    await post(alert)
                await _commit(consumer, partition, offset)
            consumer.seek(partition, offset)
        log.info("posting alerts to the webhook")
        async for record in follow(consumer):
            await post(decoded(record, decode_alert))
            await _commit(consumer, partitions[record.partition], record.offset + 1)


async def _open_alerts(consumer: Any, partition: Any, first: int, end: int) -> list[Json]:
    latest = {}
    async for record in read_range(consumer, partition, first, end):
        if record.offset < end and (alert := decoded(record, decode_alert)):
            latest[alert["id"]] = alert
    return [alert for alert in latest.values() if alert["state"] == "firing"]


async def _commit(consumer: Any, partition: Any, offset: int) -> None:
    try:
        async with deadline(REQUEST_SECONDS, "saving the webhook's offset"):
            await consumer.commit({partition: offset})
    except BrokerError as error:
        log.warning("%s; after a restart, an alert may be posted again", error)


async def _post(session: aiohttp.ClientSession, url: str, alert: Json) -> None:
    body, headers = orjson.dumps(alert), {"Content-Type": "application/json"}
    for attempt in count():
        try:
            async with session.post(
                url, data=body, headers=headers, allow_redirects=False
            ) as reply:
                if reply.status < 300:
                    return
                trouble = f"status {reply.status}"
                if reply.status in _ABOUT_THE_ALERT and attempt >= _REFUSALS_TOLERATED:
                    log.error("the webhook refuses this alert (%s): %s", trouble, body.decode())
                    return
        except (aiohttp.ClientError, TimeoutError) as error:
            trouble = type(error).__name__  # its message holds the URL, which is often a secret
        if not attempt:
            log.warning("the webhook failed (%s); retrying", trouble)
        await asyncio.sleep(min(0.25 * 2 ** min(attempt, 10), _LONGEST_BACKOFF_SECONDS))
