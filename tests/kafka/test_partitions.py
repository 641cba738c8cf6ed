"""An input of several partitions, with probers whose clocks may be wrong."""

import asyncio
import random
import time
from collections import defaultdict
from contextlib import ExitStack, asynccontextmanager
from types import SimpleNamespace

import orjson
import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions

from pipeline import Settings, Topology
from pipeline.backends.kafka import intake
from pipeline.backends.kafka.backend import Deployment
from pipeline.backends.kafka.merger import Merger
from pipeline.backends.kafka.service import Service
from pipeline.kafka.clients import admin_client, consumer_client
from pipeline.kafka.connection import Connection
from pipeline.runtime.consumer import Job
from pipeline.runtime.records import PlainRecord
from pipeline.runtime.status import Status
from pipeline.tasks import cancel_all
from pipeline.web.checks import verdict
from producers.delivery import kafka
from producers.delivery.channel import Record
from producers.delivery.kafka import KafkaChannel
from tests.backends.support import until
from tools.broker import free_port
from tools.harness import Process, Topics, wait_for

SAMPLE = b'{"links": ["a"], "delay_ms": 1}'


@asynccontextmanager
async def reading(topics):
    connection = Connection(topics.bootstrap)
    async with admin_client(connection) as admin, consumer_client(connection) as consumer:
        reader = intake.Intake(admin, consumer, topics.input)
        await reader.resume(None)
        yield reader


async def read_all(topics):
    async with reading(topics) as reader, asyncio.timeout(60):
        records = []
        while (polled := await reader.poll(1)) or reader.lag():
            records += polled
        return records


def test_probers_spread_and_each_keeps_to_one_partition(bootstrap):
    topics = Topics(bootstrap, 4)

    def partitions():
        found = defaultdict(set)
        for record in asyncio.run(read_all(topics)):
            fields = orjson.loads(record.value)
            if "delay_ms" in fields:
                found[fields["source"][0]].add(record.partition)
        return len(found) == 3 and found

    with ExitStack() as stack:
        for name in "ams", "fra", "lon":
            probe = "probe", "far=127.0.0.2", "--name", name, "--port", free_port()
            flags = "--interval", "100ms", "--bootstrap", bootstrap, "--topic", topics.input
            stack.enter_context(Process(*probe, *flags))
        found = wait_for(partitions, "each prober's samples")
    assert all(len(each) == 1 for each in found.values()) and len(set.union(*found.values())) > 1


def test_sources_stay_whole_and_in_order_when_their_partitions_change(bootstrap):
    """From the released key to their own, and on to added partitions, with a parcel in flight."""
    topics, sources = Topics(bootstrap, 2), [f"host{n}" for n in range(8)]

    async def run(source, key, numbers, in_flight):
        channel = KafkaChannel(Connection(bootstrap), topics.input, key)
        assert not in_flight or await channel.write(*in_flight) is None
        for number in numbers:
            in_flight = await channel.new_label(), [Record(orjson.dumps([source, number]), 1)]
            assert await channel.write(*in_flight) is None
        await channel.close()
        return in_flight

    async def runs(has_keys, numbers, parcels):
        each = zip(sources, parcels, strict=True)
        return await asyncio.gather(*(run(s, s * has_keys, numbers, last) for s, last in each))

    parcels = asyncio.run(runs(False, range(10), [None] * 8))
    parcels = asyncio.run(runs(True, range(10, 20), parcels))
    topics.admin(lambda admin: admin.create_partitions({topics.input: NewPartitions(5)}))
    time.sleep(1)
    asyncio.run(runs(True, range(20, 30), parcels))
    records, numbers = asyncio.run(read_all(topics)), defaultdict(list)
    for source, number in (orjson.loads(record.value) for record in records):
        numbers[source].append(number)
    assert numbers == {source: list(range(30)) for source in sources}
    assert len({record.partition for record in records}) > 2


def test_a_stalled_partition_shows_in_the_lag_and_the_health(bootstrap, monkeypatch):
    topics, status = Topics(bootstrap, 2), Status()
    deployment = Deployment(Connection(bootstrap), topics.snapshots, topics.alerts, topics.input)
    service = Service(deployment, [Job(topics.input, Topology(), Settings(), 0.2)], status, None)
    monkeypatch.setattr(intake, "_STALL_SECONDS", 3)

    def samples():
        network = status.networks.get(topics.input)
        return network and network.snapshot and network.snapshot["samples"]

    async def stall():
        async with AIOKafkaProducer(bootstrap_servers=bootstrap, transactional_id="open") as stuck:
            async with stuck.transaction():
                for _ in range(7):
                    await stuck.send_and_wait(topics.input, SAMPLE, partition=1)
                await asyncio.to_thread(topics.produce, [SAMPLE] * 3, partition=0)
                await until(lambda: samples() == 3 and "stalled" in (status.health() or ""), 60)
                health = verdict(status.health())
                assert health.status == 503 and not status.not_ready()
                assert health.text == (
                    f"partition 1 of {topics.input} has stalled: "
                    "7 records wait behind an open transaction\n"
                )
                assert status.networks[topics.input].lag == 7
            await until(lambda: samples() == 10 and not status.health())

    async def both():
        running = asyncio.create_task(service.run(asyncio.Event()))
        try:
            await stall()
        finally:
            await cancel_all([running])

    asyncio.run(both())


def test_so_does_one_that_no_broker_answers_for(bootstrap, monkeypatch):
    topics = Topics(bootstrap, 2)
    monkeypatch.setattr(intake, "_STALL_SECONDS", 2)

    async def watch():
        async with reading(topics) as reader, asyncio.timeout(60):

            async def poll_until(check):
                while not check():
                    await reader.poll(0.1)

            cluster, lost = reader._consumer._client.cluster, TopicPartition(topics.input, 1)
            leader = cluster.leader_for_partition
            cluster.leader_for_partition = lambda each: -1 if each == lost else leader(each)
            await poll_until(lambda: reader.stall)
            said, cluster.leader_for_partition = reader.stall, leader
            await poll_until(lambda: not reader.stall)
            return said

    said = asyncio.run(watch())
    assert said == f"partition 1 of {topics.input} has stalled: no broker answers for it"


def test_a_sender_whose_clock_is_hours_ahead_is_told_and_delivers(topics, monkeypatch, caplog):
    ahead = SimpleNamespace(**vars(time) | {"time": lambda: time.time() + 7200})
    monkeypatch.setattr(kafka, "time", ahead)

    async def send():
        channel = KafkaChannel(Connection(topics.bootstrap), topics.input)
        for numbers in (1, 2), (3,):
            label, parcel = await channel.new_label(), [Record(b"%d" % n, 1) for n in numbers]
            assert [await channel.write(label, parcel) for _ in range(2)] == [None, None]
        await channel.close()

    asyncio.run(send())
    assert topics.read(topics.input) == [1, 2, 3] and caplog.text.count("set the clock") == 1
    assert all(record.timestamp <= 0 for record in asyncio.run(read_all(topics)))


@pytest.mark.parametrize("seed", range(10))
def test_wrong_clocks_hold_no_partition_back(seed):
    """A record's offset is its true time."""
    chance, merger, order = random.Random(seed), Merger(), []

    def stamp(when):
        wrong = [when + 1_800_000, when - 1_800_000, -1 - 10**7]
        return 10**7 + (chance.choice(wrong) if when % 7 == 0 else when)

    unread = {p: [PlainRecord(p, n, stamp(n), b"") for n in range(3000)] for p in range(3)}
    while len(order) < 9000:
        fetched = {}
        for partition, records in unread.items():
            if records and not merger.holds(partition):
                count = chance.randint(1, 50)
                fetched[partition], unread[partition] = records[:count], records[count:]
        order += merger.release(fetched, {p for p, records in unread.items() if records})
    for partition in unread:
        assert [r.offset for r in order if r.partition == partition] == list(range(3000))
    assert max(abs(record.offset - n / 3) for n, record in enumerate(order)) < 100
