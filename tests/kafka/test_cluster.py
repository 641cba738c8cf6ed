"""Three brokers: a hung one, a short fault run, and offsets that expire."""

import asyncio
import signal
from contextlib import ExitStack
from dataclasses import replace

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from producers import Sender
from tests.kafka.support import alert, watcher
from tools.broker import temporary_cluster
from tools.faults.deployment import Deployment
from tools.faults.faults import LONGEST_STALL_SECONDS, hang, strike_at_random
from tools.faults.parts import receiving
from tools.faults.services import OnKafka
from tools.faults.verdict import Outcome, finish
from tools.harness import Topics, wait_for


@pytest.fixture(scope="module")
def cluster(java):
    expiry = {"offsets.retention.minutes": "1", "offsets.retention.check.interval.ms": "500"}
    with temporary_cluster(expiry) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def quiet_webhook(cluster):
    """Started first, so that its minute without alerts passes during the fault run."""
    topics = Topics(cluster.address)

    async def commit_once():
        partition = TopicPartition(topics.alerts, 0)
        async with AIOKafkaConsumer(
            bootstrap_servers=cluster.address, group_id="idle", enable_auto_commit=False
        ) as consumer:
            consumer.assign([partition])
            await consumer.commit({partition: 0})

    with receiving() as receiver, watcher(topics, receiver) as watch:
        watch.wait_for_log("posting alerts")
        asyncio.run(commit_once())
        yield topics, receiver, watch


async def hang_while_sending(deployment, broker):
    topics = deployment.service.topics
    async with Sender(topics.bootstrap, topics.input) as sender:
        hanging = asyncio.create_task(
            asyncio.to_thread(hang, deployment, deployment.service.topics, broker)
        )
        while not hanging.done():
            await sender.send(["python"], 1.0)
            await asyncio.sleep(0.2)
    return hanging.result(), sender.delivered


@pytest.mark.usefixtures("quiet_webhook")
def test_a_hung_leader_and_random_faults_lose_nothing(cluster, tmp_path):
    with ExitStack() as stack:
        receiver = stack.enter_context(receiving())
        service = OnKafka(cluster, receiver.url, tmp_path)
        deployment, topics = Deployment(service, receiver, tmp_path), service.topics
        stack.enter_context(deployment.running())
        (described,) = topics.admin(lambda admin: admin.describe_topics([topics.input]))
        leader = cluster.brokers[described["partitions"][0]["leader"] - 1]
        stall, sent = asyncio.run(hang_while_sending(deployment, leader))
        struck = strike_at_random(deployment, moments=5, outage=0, seed=151)
        outcome = finish(deployment, has_every_snapshot=True)
    print(f"stalled for {stall:.1f} s;", *struck)
    assert outcome.failures() == []
    assert deployment.link("python")["samples"] == sent
    assert stall < LONGEST_STALL_SECONDS  # with aiokafka's own timeouts it is 60 s or more


def test_the_webhook_keeps_its_place_while_no_alert_comes(quiet_webhook):
    topics, receiver, first = quiet_webhook

    def offsets_of(group):
        return topics.admin(lambda admin: admin.list_consumer_group_offsets(group))

    wait_for(lambda: not offsets_of("idle"), "Kafka to forget a group that saved later", 90, 1)
    assert first.stop(signal.SIGTERM) == 0
    missed = [alert(topics, "brief", state) for state in ("firing", "resolved")]
    topics.produce(missed, topics.alerts)
    with watcher(topics, receiver):
        wait_for(lambda: len(receiver.alerts) == 2, "the alerts", 30)
    assert receiver.alerts == missed


def snapshot(seq, samples, mean):
    return {"seq": seq, "links": [{"link": "file", "samples": samples, "mean": mean}]}


@pytest.mark.parametrize(
    ("change", "failure"),
    [
        ({"snapshots": [snapshot(1, 3, 2.0)]}, "2 rows written, 3 applied"),
        ({"snapshots": [snapshot(1, 2, 1.0)]}, "the mean is 1.0"),
        ({"snapshots": [snapshot(1, 1, 1.0), snapshot(3, 2, 2.0)]}, "snapshot 3 follows 1"),
        ({"posted": [{"id": 2}]}, "1 of 2 alerts were not posted"),
        ({"posted": [{"id": 2}, {"id": 1}]}, "in their order"),
        ({"alerts": [{"id": 1}, {"id": 1}, {"id": 2}]}, "published twice"),
        ({"alerts": [], "posted": []}, "no alert was raised"),
    ],
)
def test_the_verdict_notices(change, failure):
    alerts = [{"id": 1}, {"id": 2}]
    sound = Outcome({"file": [1.0, 3.0]}, [snapshot(1, 2, 2.0)], alerts, alerts * 2, [])
    assert sound.failures() == []
    (found,) = replace(sound, **change).failures()
    assert failure in found
