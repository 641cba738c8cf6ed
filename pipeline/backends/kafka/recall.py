"""Reads a network's recent past back from Kafka, for the page of whoever takes it over."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Mapping
from typing import Any

import numpy as np

from pipeline.arrays import Json
from pipeline.backends.kafka.backend import Deployment
from pipeline.backends.kafka.feed import decode_alert, decoded, home_partition, reader_of
from pipeline.errors import SakError
from pipeline.history.history import History
from pipeline.history.recalled import Recalled
from pipeline.kafka.clients import REQUEST_SECONDS, admin_client, deadline
from pipeline.kafka.reading import offset_range, read_range
from pipeline.records.snapshots import Assembler
from pipeline.runtime.status import NetworkStatus, Status
from pipeline.views.board import Board

log = logging.getLogger(__name__)

_MOST_SNAPSHOTS, _LEAST_SNAPSHOTS, _MOST_LINK_ENTRIES = 120, 12, 200_000
_ALERT_OFFSETS = 5000
_READING_SECONDS, _RECALLED_SECONDS = 60.0, 6 * 3600.0


async def keep_recalling(
    deployment: Deployment,
    status: Status,
    boards: Mapping[str, Board],
    histories: Mapping[str, History],
) -> None:
    """Give the page its past each time that this process takes a network over."""
    restored: dict[str, NetworkStatus] = {}
    while True:
        for name, ownership in list(status.networks.items()):
            # By its first commit, all that the last owner wrote can be read.
            if ownership.snapshot and restored.get(name) is not ownership:
                restored[name] = ownership
                try:
                    async with deadline(_READING_SECONDS, "reading it"):
                        await _restore(deployment, name, boards[name], histories[name])
                except (SakError, KeyError, TypeError) as error:  # or records that are not ours
                    log.warning("%s: the page starts without its history: %s", name, error)
        await asyncio.sleep(0.2)


async def _restore(deployment: Deployment, name: str, board: Board, history: History) -> None:
    connection = deployment.connection
    async with admin_client(connection) as admin:
        async with reader_of(connection, admin, deployment.alert_topic) as (reader, partitions):
            alerts = await _alerts(reader, home_partition(partitions, name), name)
        board.add_missed_alerts(alerts)
        await asyncio.to_thread(history.commit, None, [*alerts, *board.alerts])
        async with reader_of(connection, admin, deployment.snapshot_topic) as (reader, partitions):
            history.recalled = await _snapshots(reader, home_partition(partitions, name), name)
    log.info("%s: the page has its history", name)


async def _alerts(reader: Any, partition: Any, name: str) -> list[Json]:
    first, end = await offset_range(reader, partition)
    records = _records(reader, partition, max(first, end - _ALERT_OFFSETS), end, name)
    return [alert async for record in records if (alert := decoded(record, decode_alert))]


async def _snapshots(reader: Any, partition: Any, name: str) -> Recalled:
    """Snapshots at even steps through the last hours: the larger they are, the fewer."""
    _, end = await offset_range(reader, partition)
    async with deadline(REQUEST_SECONDS, f"searching {partition.topic}"):
        since = round((time.time() - _RECALLED_SECONDS) * 1000)
        oldest = (await reader.offsets_for_times({partition: since}))[partition]
    first = start = oldest.offset if oldest else end
    recalled = Recalled()
    while found := await _next_snapshot(reader, partition, start, end, name):
        snapshot, offset = found
        await asyncio.to_thread(recalled.add, snapshot)
        affordable = _MOST_LINK_ENTRIES // max(
            len(snapshot["links"]) + len(snapshot.get("paths", ())), 1
        )
        step = (end - first) // int(np.clip(affordable, _LEAST_SNAPSHOTS, _MOST_SNAPSHOTS))
        start = max(start + step + 1, offset + 1)
    return recalled


async def _next_snapshot(
    reader: Any, partition: Any, start: int, end: int, name: str
) -> tuple[Json, int] | None:
    assembler = Assembler()
    async for record in _records(reader, partition, start, end, name):
        if snapshot := decoded(record, assembler.add):
            return snapshot, record.offset
    return None


async def _records(
    reader: Any, partition: Any, start: int, end: int, name: str
) -> AsyncIterator[Any]:
    async for record in read_range(reader, partition, start, end):
        if record.key == name.encode():
            yield record
