"""Sends measurements to Kafka, and knows which of them arrived."""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Self

from pipeline.kafka.connection import MEASUREMENT_TOPIC, Connection, check_topic
from pipeline.records.encoding import encode_records
from pipeline.records.measurements import BatchBuilder
from pipeline.tasks import cancel_all
from producers.delivery.courier import TIMEOUT_SECONDS, Courier, DeliveryError, Input
from producers.delivery.kafka import KafkaChannel
from producers.delivery.outbox import Outbox

if TYPE_CHECKING:
    from producers.scheduler import Scheduler

_PENDING_BYTES = 16 * 2**20
_SENDS_A_TURN = 100


class Sender:
    """An async producer for your own prober: `async with Sender("host:9092") as sender`.

    Sending waits while too much is unacknowledged. Leaving the block waits for the rest, and
    raises DeliveryError if the broker has been silent for `timeout` seconds.
    """

    def __init__(
        self,
        connection: Connection | str,
        topic: str = MEASUREMENT_TOPIC,
        *,
        timeout: float = TIMEOUT_SECONDS,
    ) -> None:
        self._connection = Connection(connection) if isinstance(connection, str) else connection
        self._topic, self._timeout = check_topic(topic), timeout
        self._builder, self._offered = BatchBuilder(), 0
        self._delivered_before = 0  # in earlier `async with` blocks
        self._start_afresh()

    @property
    def delivered(self) -> int:
        """Measurements that the broker is known to have acknowledged."""
        return self._delivered_before + self._courier.delivered

    async def __aenter__(self) -> Self:
        self._offered = self._delivered_before = self.delivered
        self._start_afresh()
        await self._courier.channel.connect()
        self._carrying = asyncio.create_task(self._courier.carry())
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            # Even after the prober's own failure, what it already sent should arrive.
            if kind is None or not issubclass(kind, DeliveryError):
                await self.flush()
        finally:
            await cancel_all([self._carrying])

    async def send(
        self, route: str | Sequence[str], delay_ms: float | None, ts: float | str | None = None
    ) -> None:
        """Send one probe of a named path or a list of links. None is a lost probe."""
        where = {"path": route} if isinstance(route, str) else {"links": list(route)}
        ts = time.time() if ts is None else ts
        self._builder.add_record(where | {"delay_ms": delay_ms, "ts": ts})
        self._check()
        self._courier.add(encode_records(self._builder.take(), 1))
        self._offered += 1
        if self._offered % _SENDS_A_TURN == 0:  # the caller may await nothing else
            await asyncio.sleep(0)
        while self._outbox.is_full:
            await self._wait()

    async def probe(
        self,
        scheduler: "Scheduler",
        measure: Callable[[str], Awaitable[float | None]],
        *,
        count: int | None = None,
    ) -> None:
        """Measure and send the paths that the scheduler picks, `count` times or without end."""
        for _ in itertools.count() if count is None else range(count):
            path = scheduler.next_path()
            delay_ms = await measure(path)
            scheduler.observe(path, delay_ms)
            await self.send(path, delay_ms)

    async def flush(self) -> None:
        """Wait until the broker has acknowledged everything sent so far."""
        offered = self._offered
        while self.delivered < offered:
            await self._wait()

    def _start_afresh(self) -> None:
        self._outbox = Outbox(None, _PENDING_BYTES)
        channel = KafkaChannel(self._connection, self._topic)
        self._courier = Courier(channel, self._outbox, Input.FINISHED, self._timeout)

    async def _wait(self) -> None:
        self._check()
        await self._courier.next_removal()

    def _check(self) -> None:
        if self._carrying.cancelled():
            raise RuntimeError("a Sender sends only inside `async with`")
        if self._carrying.done():
            self._carrying.result()
