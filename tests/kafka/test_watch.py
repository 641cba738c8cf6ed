"""Where `sak watch` and its webhook start from."""

import asyncio
import json
import signal

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, NewTopic

from pipeline.kafka import failover
from pipeline.kafka.clients import consumer_client
from pipeline.kafka.connection import Connection
from pipeline.kafka.reading import read_range
from tests.kafka.support import alert, watcher
from tools.faults.parts import receiving
from tools.harness import Process, Topics, wait_for


def saved_offsets(topics):
    saved = topics.admin(lambda admin: admin.list_consumer_group_offsets(topics.alerts))
    return {partition: place.offset for partition, place in saved.items()}


@pytest.mark.parametrize("partitions", [1, 3])
def test_the_latest_snapshot_of_a_network_is_found_behind_others(bootstrap, partitions):
    topics, snapshot = Topics(bootstrap), {"schema": 1, "seq": 1, "samples": 0, "links": []}
    topics.admin(lambda admin: admin.create_topics([NewTopic(topics.snapshots, partitions, 1)]))
    ours = [snapshot | {"network": topics.input, "seq": seq} for seq in (1, 2)]
    topics.produce(ours, topics.snapshots, key=topics.input.encode())
    for number in range(partitions):
        topics.produce([snapshot | {"network": "other"}] * 100, topics.snapshots, partition=number)
    with Process("watch", *topics.flags, "--json", "--count", 1) as watch:
        assert watch.wait(30) == 0
        assert json.loads(watch.output) == ours[-1]


def test_a_new_webhook_that_never_got_through_misses_nothing(bootstrap):
    topics = Topics(bootstrap, 1)
    over = [alert(topics, "over", state) for state in ("firing", "resolved")]
    open_ = alert(topics, "open", "firing")
    later = [alert(topics, "open", "resolved"), alert(topics, "brief", "firing")]
    moved = [alert(topics, "brief", "resolved")]
    topics.produce([*over, open_], topics.alerts)
    with receiving() as receiver:
        receiver.failing = True
        with watcher(topics, receiver) as first:
            first.wait_for_log("the webhook failed")
            first.stop(signal.SIGKILL)
        topics.produce(later, topics.alerts)
        topics.admin(lambda admin: admin.create_partitions({topics.alerts: NewPartitions(2)}))
        topics.produce(moved, topics.alerts, partition=1)
        receiver.failing = False
        with watcher(topics, receiver):
            wait_for(lambda: len(receiver.alerts) == 4, "the alerts", 30)
    assert [posted for posted in receiver.alerts if posted not in moved] == [open_, *later]


def test_watchers_of_two_networks_each_keep_their_own_place(bootstrap):
    topics = Topics(bootstrap, 1)
    ours, theirs = (alert(topics, "x", "resolved") | {"network": name} for name in ("eu", "us"))

    def watching(networks, receiver):
        kafka = ["--bootstrap", bootstrap, "--alert-topic", topics.alerts]
        return Process("watch", *kafka, "--topic", networks, "--webhook", receiver.url)

    with receiving() as first, receiving() as second, watching("asia, us", second) as other:
        with watching("eu", first) as stopped:
            stopped.wait_for_log("posting alerts")
            stopped.wait_for_log("the network eu has published no snapshot")
        other.wait_for_log("posting alerts")
        topics.produce([ours, theirs, theirs | {"network": "asia"}], topics.alerts)
        wait_for(lambda: len(second.alerts) == 2, "the others' alerts", 30)
        with watching("eu", first):
            wait_for(lambda: first.alerts == [ours], "the alert that came meanwhile", 30)


def test_a_watcher_of_one_network_goes_on_from_the_shared_place(bootstrap):
    topics = Topics(bootstrap, 1)
    missed = [alert(topics, "brief", state) for state in ("firing", "resolved")]
    with receiving() as receiver:
        everything = ["--bootstrap", bootstrap, "--alert-topic", topics.alerts]
        with Process("watch", *everything, "--webhook", receiver.url) as before:
            before.wait_for_log("posting alerts")
        topics.produce(missed, topics.alerts)
        with Process("watch", *topics.flags, "--webhook", receiver.url):
            wait_for(lambda: receiver.alerts == missed, "the alerts", 30)


@pytest.mark.parametrize("count", [3, 5])
def test_an_alert_topic_that_is_made_again_is_read_from_its_start(bootstrap, count):
    """The new topic reaches the watcher's old offset before the watcher looks at it."""
    topics = Topics(bootstrap, 1)
    old = [alert(topics, f"old-{n}", "firing") for n in range(3)]
    new = [alert(topics, f"new-{n}", "firing") for n in range(count)]
    with receiving() as receiver, watcher(topics, receiver) as watch:
        watch.wait_for_log("posting alerts")
        topics.produce(old, topics.alerts)
        wait_for(lambda: receiver.alerts == old and watch.output.count("FIRING") == 3, "the old")
        watch.process.send_signal(signal.SIGSTOP)
        topics.admin(lambda admin: admin.delete_topics([topics.alerts]))
        topics.admin(lambda admin: admin.create_topics([NewTopic(topics.alerts, 1, 1)]))
        topics.produce(new, topics.alerts)
        watch.process.send_signal(signal.SIGCONT)
        wait_for(lambda: receiver.alerts == old + new, "the new alerts", 20)
        wait_for(lambda: watch.output.count("FIRING") == 3 + count, "them on the screen", 20)
        assert "deleted and made again" in watch.log
        topics.admin(lambda admin: admin.create_partitions({topics.alerts: NewPartitions(2)}))
        topics.produce(old[:1], topics.alerts, partition=1)
        wait_for(lambda: receiver.alerts == old + new + old[:1], "one in a new partition", 20)
        saved = {TopicPartition(topics.alerts, 0): count, TopicPartition(topics.alerts, 1): 1}
        wait_for(lambda: saved_offsets(topics) == saved, "the place to be saved", 20)


def test_snapshots_in_a_new_partition_are_shown(bootstrap):
    topics = Topics(bootstrap, 1)
    snapshot = {"schema": 1, "network": topics.input, "seq": 1, "samples": 0, "links": []}
    topics.produce([snapshot], topics.snapshots)
    with Process("watch", *topics.flags, "--json") as watch:
        wait_for(lambda: watch.output, "the first snapshot")
        topics.admin(lambda admin: admin.create_partitions({topics.snapshots: NewPartitions(2)}))
        topics.produce([snapshot | {"seq": 2}], topics.snapshots, partition=1)
        wait_for(lambda: '"seq":2' in watch.output, "the second", 20)
        assert [json.loads(line)["seq"] for line in watch.output.splitlines()] == [1, 2]


def test_a_slow_broker_is_not_taken_for_a_hung_one(bootstrap, monkeypatch):
    monkeypatch.setattr(failover, "ANSWER_SECONDS", 0.5)
    topics = Topics(bootstrap, 1)
    topics.produce([b"slow"])

    async def read():
        partition = TopicPartition(topics.input, 0)
        # The broker holds back each answer, hoping for more to send.
        slowly = {"fetch_min_bytes": 10_000, "fetch_max_wait_ms": 1200}
        async with consumer_client(Connection(bootstrap), **slowly) as consumer:
            consumer.assign([partition])
            return [record.value async for record in read_range(consumer, partition, 0, 1)]

    assert asyncio.run(read()) == [b"slow"]
