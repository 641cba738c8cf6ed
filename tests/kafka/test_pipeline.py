"""Producers, service and watcher as processes, on a real broker."""

import asyncio
import json
import signal
import subprocess
import sys
import time

import pytest

from pipeline import InputError, Topology
from producers import Scheduler, Sender
from tests.support import ROOT, TRIANGLE, by_link, json_lines, replay, sak_process
from tools.harness import Process, Topics, wait_for


def test_two_producers_feed_the_service_and_it_agrees_with_replay(topics, tmp_path, write):
    topology, log = tmp_path / "topology.json", tmp_path / "log.csv"
    sak_process("simulate", "--count", 3000, "--output", log, "--save-topology", topology)
    with (
        topics.service("--topology", topology) as service,
        Process("watch", *topics.flags, "--json") as watcher,
        Process("watch", *topics.flags) as table,
        Process("simulate", *topics.flags, "--count", 2000, "--seed", 1, "--batch", 1) as simulator,
        Process("send", log, *topics.flags, "--batch", 100) as sender,
    ):
        assert (simulator.wait(), sender.wait()) == (0, 0)
        topics.snapshot_with(samples=5000)
        assert service.stop() == 0
        last = topics.read(topics.snapshots)[-1]
        wait_for(lambda: f'"seq":{last["seq"]},' in watcher.output, "the last snapshot")
        assert (watcher.stop(), table.stop()) == (0, 0)
        assert json.loads(watcher.output.splitlines()[-1]) == last
        assert "0 of 13 links determined; 5,000 samples" in table.output
    replayed = replay(write(json_lines(topics.read(topics.input))), "--topology", topology)
    assert last["links"] == replayed["links"]


def test_all_codecs_and_partitions_are_read_and_silence_still_publishes(bootstrap):
    topics = Topics(bootstrap, partitions=4)
    for partition, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        topics.produce(TRIANGLE * 50, codec=codec, partition=partition)
    with topics.service():
        snapshot = topics.snapshot_with(samples=600)
        assert by_link(snapshot) == pytest.approx({"a": 2, "b": 5, "c": 3})
        assert topics.snapshot_with(seq=snapshot["seq"] + 3)["samples"] == 600


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_publishes_once_more(topics, how):
    with topics.service(every="1h") as service:
        service.wait_for_log("starting afresh")
        topics.produce(TRIANGLE)
        time.sleep(3)  # nothing shows that they were read until the snapshot under test
        assert service.stop(how) == 0
    assert topics.read(topics.snapshots)[-1]["samples"] == 3


def test_speed_keeps_the_recorded_pace(topics, write):
    log = write("ts,links,delay_ms\n1000,a,1\n1020,a,2\n")
    assert sak_process("send", log, *topics.flags, "--speed", 10).code == 0
    first, second = topics.records(topics.input)
    assert second.timestamp - first.timestamp > 1800


def test_send_fails_on_a_log_with_nothing_usable(topics, write):
    assert sak_process("send", write("links,delay_ms\na,x\n"), *topics.flags).code == 2


async def test_the_sender_class(topics):
    async with Sender(topics.bootstrap, topics.input) as sender:
        await sender.send("p", 1.5, ts=10)
        await sender.send(("a", "b"), None, ts="1970-01-01T00:00:20Z")
        with pytest.raises(InputError):
            await sender.send("p", float("inf"))
    assert sender.delivered == 2
    assert await asyncio.to_thread(topics.read, topics.input) == [
        {"ts": 10, "path": "p", "delay_ms": 1.5},
        {"ts": 20, "links": ["a", "b"], "delay_ms": None},
    ]


async def test_the_sender_probes_what_a_scheduler_picks(topics):
    async def measure(path):
        return len(path)

    async with Sender(topics.bootstrap, topics.input) as sender:
        await sender.probe(
            Scheduler(Topology({"p": ["a"], "qq": ["b"]}), "adaptive", seed=0), measure, count=50
        )
    records = await asyncio.to_thread(topics.read, topics.input)
    assert len(records) == 50
    assert {(record["path"], record["delay_ms"]) for record in records} == {("p", 1), ("qq", 2)}


def test_the_prober_example(topics):
    example = [sys.executable, ROOT / "examples/prober.py", topics.bootstrap, topics.input]
    assert subprocess.check_output(example, text=True) == "30 measurements delivered\n"
    assert len(topics.read(topics.input)) == 30


def test_a_trace_routes_pings_that_are_sent_after_a_restart(bootstrap, write):
    topics, flags = Topics(bootstrap, 1), ["--source", "lon"]
    trace = "traceroute to 192.0.2.9 (192.0.2.9)\n 1  192.0.2.1  1.0 ms\n 2  192.0.2.9  5.0 ms\n"
    with topics.service("--instance", "one") as service:
        sent = sak_process("send", write(trace, "trace"), *topics.flags, *flags)
        assert "2 samples acknowledged" in sent.err
        topics.snapshot_with(samples=2)
        service.stop(signal.SIGKILL)
    with topics.service("--instance", "one"):
        sak_process("send", write("target,rtt\n192.0.2.9,5\n192.0.2.9,5\n"), *topics.flags, *flags)
        counts = by_link(topics.snapshot_with(samples=4), "samples")
    assert counts == {"lon>192.0.2.1": 3, "192.0.2.1>192.0.2.9": 3}
