"""Follows the service's topics with plain aiokafka, and keeps what passes."""

import asyncio
import json
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from pipeline.arrays import Json

TOPICS = _INPUT, _SNAPSHOTS, _ALERTS = "sak.measurements", "sak.snapshots", "sak.alerts"

WaysOut = dict[tuple[str, str, int], list[str]]  # by source, target and flow


class Recorder:
    """Alerts and snapshots gain `arrived`, the time at which a reader of Kafka had them."""

    def __init__(self, folder: Path) -> None:
        self.alerts: list[Json] = []
        self.snapshot: Json = {}
        self.ways_out: WaysOut = {}
        self._folder = folder
        self._reading: Future[None] = Future()

    @contextmanager
    def following(self, bootstrap: str) -> Iterator[None]:
        stopped = threading.Event()
        with ThreadPoolExecutor(1) as thread:
            self._reading = thread.submit(asyncio.run, self._read(bootstrap, stopped))
            try:
                yield
            finally:
                stopped.set()

    def check(self) -> None:
        """Raises what stopped the reading, so that deafness does not pass for quiet."""
        if self._reading.done():
            self._reading.result()

    def save(self, name: str, record: Json) -> None:
        with (self._folder / f"{name}.jsonl").open("a") as file:
            print(json.dumps(record), file=file)

    async def _read(self, bootstrap: str, stopped: threading.Event) -> None:
        async with AIOKafkaConsumer(
            bootstrap_servers=bootstrap,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
        ) as consumer:
            consumer.assign([TopicPartition(topic, 0) for topic in TOPICS])
            while not stopped.is_set():
                for partition, messages in (await consumer.getmany(timeout_ms=100)).items():
                    for message in messages:
                        self._take(partition.topic, json.loads(message.value))
                await asyncio.sleep(0.05)  # fewer, larger fetches leave the processor to the lab

    def _take(self, topic: str, record: Any) -> None:
        if topic == _INPUT:
            self.save("records", record)
            if "way_out" in record:
                flow = record["source"], record["target"], record.get("flow", 0)
                self.ways_out = self.ways_out | {flow: record["way_out"]}
            return
        record["arrived"] = time.time()
        if topic == _ALERTS:
            self.save("alerts", record)
            self.alerts = [*self.alerts, record]
        else:
            self.save("snapshots", record)
            self.snapshot = record
