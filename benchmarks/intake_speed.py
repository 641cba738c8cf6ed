"""What taking a fleet's records costs, up to where they are handed to the decoder.

Each record is half a second of one prober: 24 samples with source, target and flow. The figures
are this process's CPU time. The senders run in another process, and so does the broker.
"""

import asyncio
import gzip
import multiprocessing
import random
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web
from aiokafka.admin import NewTopic

from pipeline.backends.kafka.intake import Intake
from pipeline.backends.sqlite.backend import open_backend
from pipeline.kafka import clients
from pipeline.kafka.connection import Connection
from pipeline.kafka.light_records import lighten_records
from pipeline.runtime.backend import Commit
from pipeline.web.ingest import Ingest
from pipeline.web.listening import Listening
from pipeline.web.server import serving
from producers.delivery.channel import Record
from producers.delivery.kafka import KafkaChannel
from producers.delivery.packing import packed
from tools.broker import temporary_broker

HEADER = ["path", "µs a request", "µs a record", "samples a CPU second"]
_SENDERS, _SAMPLES, _REQUESTS, _PARTITIONS, _KAFKA_RECORDS = 5120, 24, 4, 8, 40_960
_AT_ONCE = 256
_REQUEST = (
    "POST /api/records HTTP/1.1\r\nHost: sak\r\nAuthorization: Bearer token\r\nUser-Agent: sak\r\n"
    "Accept-Encoding: identity\r\nContent-Type: application/x-ndjson\r\nContent-Encoding: gzip\r\n"
    "Sak-Sender: {:016x}.{:032x}\r\nSak-Sequence: {}\r\nContent-Length: {}\r\n\r\n"
)


def _record(host: int, start: float) -> Record:
    samples = [
        {
            "ts": round(start + turn / _SAMPLES / 2, 6),
            "source": f"host{host}",
            "target": f"host{(host + 1 + turn // 4) % _SENDERS}",
            "flow": turn % 4,
            "delay_ms": round(0.16 + random.expovariate(30), 4),
        }
        for turn in range(_SAMPLES)
    ]
    return next(packed(samples, _SAMPLES))


def _post(url: str, records: int) -> None:
    """Each sender keeps its connection, and posts when it has its turn."""

    async def sender(host: int, turns: asyncio.Semaphore) -> None:
        body, link = bodies[host % len(bodies)], None
        for number in range(_REQUESTS):
            async with turns:
                if not link or link[0].at_eof():
                    link = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
                link[1].write(_REQUEST.format(host, host, number, len(body)).encode() + body)
                answer = await link[0].readuntil(b"}")
                assert answer.startswith(b"HTTP/1.1 200"), answer
        assert link
        link[1].close()

    async def fleet() -> None:
        turns = asyncio.Semaphore(_AT_ONCE)
        await asyncio.gather(*(sender(host, turns) for host in range(_SENDERS)))

    now = time.time()
    bodies = [
        gzip.compress(b"\n".join(_record(host, now + n / 2).value for n in range(records)), 1)
        for host in range(100)
    ]
    asyncio.run(fleet())


async def _serve(folder: Path, records: int) -> float:
    listening, left = Listening("127.0.0.1", 0, token="token"), _SENDERS * _REQUESTS * records
    async with (
        open_backend(folder) as backend,
        serving(listening, [web.post("/api/records", Ingest(backend).post)]) as url,
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as senders:
            posting, began = senders.submit(_post, url, records), time.process_time()
            while left:
                left -= len(await backend.poll(0.1))
                if posting.done():
                    posting.result()
                if backend.needs_commit or not left:
                    head = {**backend.bookmark(), "firing": []}
                    await backend.commit(Commit(head, None, {"seq": 1}, [], []))
            return time.process_time() - began


async def _read_kafka(connection: Connection) -> float:
    """Each record is a batch of its own, as a prober's is."""

    async def produce(host: int) -> None:
        channel, record = KafkaChannel(connection, "fleet", f"host{host}"), _record(host, 1.7e9)
        for _ in range(_KAFKA_RECORDS // 32):
            await channel.write(await channel.new_label(), [record])
        await channel.close()

    async with clients.admin_client(connection) as admin:
        await admin.create_topics([NewTopic("fleet", _PARTITIONS, 1)])
        await asyncio.sleep(2)
        await asyncio.gather(*map(produce, range(32)))
        async with clients.consumer_client(connection) as consumer:
            lighten_records(consumer)
            intake, left = Intake(admin, consumer, "fleet"), _KAFKA_RECORDS
            await intake.resume(None)
            began = time.process_time()
            while left:
                left -= len(await intake.poll(0.1))
                intake.lag()
            return time.process_time() - began


def _row(path: str, seconds: float, requests: int, records: int) -> Sequence[object]:
    costs = (f"{seconds / count * 1e6:.1f}" if count else "" for count in (requests, records))
    return path, *costs, f"{records * _SAMPLES / seconds:,.0f}"


def of_serve() -> Iterator[Sequence[object]]:
    for records in 1, 8:
        with tempfile.TemporaryDirectory() as folder:
            seconds, requests = asyncio.run(_serve(Path(folder), records)), _SENDERS * _REQUESTS
        yield _row(f"serve, {records / 2:g} s a request", seconds, requests, requests * records)


def of_kafka() -> Iterator[Sequence[object]]:
    with temporary_broker() as broker:
        seconds = asyncio.run(_read_kafka(Connection(broker.address)))
    yield _row(f"Kafka, {_PARTITIONS} partitions", seconds, 0, _KAFKA_RECORDS)


def figures() -> Iterator[Sequence[object]]:
    yield from of_serve()
    yield from of_kafka()
