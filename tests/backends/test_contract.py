"""What the loop may expect of every backend, and that the commands on them agree."""

import asyncio
import json
import threading
from contextlib import asynccontextmanager

import pytest

from pipeline import Settings, Topology
from pipeline.backends.files.backend import FileBackend
from pipeline.backends.files.feeder import Outputs
from pipeline.backends.files.reading import Reading
from pipeline.backends.kafka.backend import Deployment, take_over
from pipeline.backends.kafka.service import _topics
from pipeline.backends.memory import MemoryBackend
from pipeline.backends.sqlite.backend import open_backend
from pipeline.kafka.clients import admin_client
from pipeline.kafka.connection import MEASUREMENT_TOPIC, Connection
from pipeline.kafka.topics import ensure_topics
from pipeline.runtime.consumer import Job
from producers.readers.logs import Logs
from producers.readers.options import ReadOptions
from tests.backends.support import ENDED, FIRED, Loop, Server, lines, mesh, query
from tests.samples import story
from tests.support import batch_of, engine_after, json_lines, lasting_figures, replay, snapshot_of
from tools.harness import Topics

RECORDS = mesh(0, 300)
DURING = len(mesh(0, 150))
KAFKA = pytest.param("kafka", marks=pytest.mark.xdist_group("broker"))


class Memory:
    @asynccontextmanager
    async def fed(self, records, **options):
        backend = MemoryBackend()
        for record in records:
            backend.produce(lines([record]))
        yield Loop(backend, **options)


class Files:
    def __init__(self, folder):
        self._path = folder / "log.jsonl"

    @asynccontextmanager
    async def fed(self, records, **options):
        self._path.write_bytes(lines(records))
        reading = Reading(Logs([str(self._path)], ReadOptions()), is_followed=False)
        outputs = Outputs(None, lambda _: None, lambda _: None)
        yield Loop(FileBackend(reading, outputs, threading.Event(), is_served=True), **options)


class Sqlite:
    def __init__(self, folder):
        self._folder = folder

    @asynccontextmanager
    async def fed(self, records, **options):
        async with open_backend(self._folder) as backend:
            await backend.take(lines(records), None)
            yield Loop(backend, **options)

    def stored(self, what):
        column, table = {"alerts": ("alert", "alerts"), "dead": ("letter", "dead_letters")}[what]
        rows = query(self._folder, f"SELECT {column} FROM {table}")
        return [json.loads(text) for (text,) in rows]


class Kafka:
    def __init__(self, bootstrap):
        self._topics = Topics(bootstrap)

    @asynccontextmanager
    async def fed(self, records, **options):
        topics, name = self._topics, self._topics.input
        deployment = Deployment(Connection(topics.bootstrap), topics.snapshots, topics.alerts, name)
        async with admin_client(deployment.connection) as admin:
            await ensure_topics(admin, _topics(deployment, [Job(name, Topology(), Settings(), 1)]))
            await asyncio.to_thread(topics.produce, records, partition=0)
            async with take_over(deployment, name, admin) as backend:
                yield Loop(backend, name, **options)

    def stored(self, what):
        return self._topics.read(getattr(self._topics, what))


@pytest.fixture
def place(request, tmp_path):
    if request.param == "kafka":
        return Kafka(request.getfixturevalue("bootstrap"))
    return {"memory": Memory(), "files": Files(tmp_path), "sqlite": Sqlite(tmp_path)}[request.param]


every_backend = pytest.mark.parametrize(
    "place", ["memory", "files", "sqlite", KAFKA], indirect=True
)
those_that_keep_state = pytest.mark.parametrize("place", ["sqlite", KAFKA], indirect=True)


def run(place, records, samples):
    async def until_done():
        async with place.fed(records) as loop:
            await loop.reaches(samples)
            await loop.finish()
            assert loop.backend.lag() == 0
            return loop

    return asyncio.run(until_done())


def assert_all_applied_once_and_in_order(snapshot):
    alone = snapshot_of(engine_after([batch_of(RECORDS)]))
    assert snapshot["samples"] == len(RECORDS)
    assert lasting_figures(snapshot) == lasting_figures(alone)


@every_backend
def test_records_count_once_and_in_order(place):
    loop = run(place, RECORDS, len(RECORDS))
    assert_all_applied_once_and_in_order(loop.snapshots[-1])
    assert story(loop.alerts) == [FIRED, ENDED]
    assert [each["seq"] for each in loop.snapshots] == list(range(1, len(loop.snapshots) + 1))


@every_backend
def test_bad_records_are_counted_and_change_nothing(place):
    bad = [b"{broken", {"path": "unknown", "delay_ms": 1}]
    loop = run(place, RECORDS[:DURING] + bad + RECORDS[DURING:], len(RECORDS))
    assert_all_applied_once_and_in_order(loop.snapshots[-1])
    assert loop.snapshots[-1]["rejected"] == 2


@every_backend
def test_a_stop_commits_what_was_applied(place):
    async def stopped():
        async with place.fed(RECORDS[:100], every=3600) as loop:
            await loop.until(lambda: loop.status.records == 100)
            await loop.finish()
            return loop.snapshots[-1]

    assert asyncio.run(stopped())["samples"] == 100


@those_that_keep_state
def test_a_restart_goes_on_within_an_incident(place):
    first = run(place, [*RECORDS[:DURING], b"{broken"], DURING)
    second = run(place, RECORDS[DURING:], len(RECORDS))
    assert_all_applied_once_and_in_order(second.snapshots[-1])
    assert second.snapshots[0]["seq"] == first.snapshots[-1]["seq"] + 1
    assert (story(first.alerts), story(second.alerts)) == ([FIRED], [ENDED])
    assert first.alerts[0]["id"] == second.alerts[0]["id"]
    assert place.stored("alerts") == first.alerts + second.alerts
    (letter,) = place.stored("dead")
    assert letter["record"] == "{broken" and "invalid JSON" in letter["cause"]


@those_that_keep_state
def test_what_was_applied_but_not_committed_is_applied_again(place):
    async def crash():
        async with place.fed([b"{broken", *RECORDS[100:]]) as loop:
            loop.backend.commit = lambda commit: asyncio.Event().wait()
            await loop.until(lambda: loop.status.records == len(RECORDS) - 99)
            await loop.crash()

    run(place, RECORDS[:100], 100)
    asyncio.run(crash())
    assert place.stored("alerts") == place.stored("dead") == []
    assert_all_applied_once_and_in_order(run(place, [], len(RECORDS)).snapshots[-1])
    assert story(place.stored("alerts")) == [FIRED, ENDED]
    assert len(place.stored("dead")) == 1


def test_replay_serve_and_run_agree(topics, write, tmp_path):
    records = RECORDS + mesh(300, 400, slow=range(350, 400))
    replayed = replay(write(json_lines(records)), "--alerts", tmp_path / "alerts.jsonl")
    told = list(map(json.loads, (tmp_path / "alerts.jsonl").read_text().splitlines()))
    server = Server(tmp_path / "data")
    with server.started(), topics.service():
        topics.produce(records, partition=0)
        for start in range(0, len(records), 700):
            assert server.post(records[start : start + 700], "one", start) == 200
        served, ran = server.reaches(len(records)), topics.snapshot_with(samples=len(records))
        assert served["network"] == MEASUREMENT_TOPIC
        alerts = [told, server.get("alerts"), topics.read(topics.alerts)]

    def unnamed(alerts):
        """An incident's id is made from its network's name."""
        return [alert | {"network": None, "id": None} for alert in alerts]

    def lasting(snapshot):
        paths = [path | {"stale": None, "current": None} for path in snapshot["paths"]]
        own = dict.fromkeys(["network", "seq", "ts", "gaps"])
        links, alerts = lasting_figures(snapshot), unnamed(snapshot["alerts"])
        return snapshot | own | {"links": links, "paths": paths, "alerts": alerts}

    assert story(told) == [FIRED, ENDED, FIRED]
    assert unnamed(alerts[0]) == unnamed(alerts[1]) == unnamed(alerts[2])
    assert lasting(replayed) == lasting(served) == lasting(ran)
