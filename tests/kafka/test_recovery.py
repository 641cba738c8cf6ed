"""Fresh starts, topics that are replaced or unfit, and instances in each other's way."""

import asyncio
import json
import signal

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic

from pipeline.backends.kafka import store
from pipeline.backends.kafka.backend import Deployment, FencedError, take_over
from pipeline.backends.kafka.topic_checks import warn_of_risks
from pipeline.cli.run import _fresh_names
from pipeline.kafka.clients import admin_client, consumer_client
from pipeline.kafka.connection import Connection
from pipeline.kafka.topics import ensure_topics
from pipeline.runtime.backend import Commit
from pipeline.runtime.ledger import AlertLedger, Raised
from tests.kafka.support import create, refusal, run_until, with_state_topic
from tests.receivers import get
from tests.support import ROOT, TRIANGLE, sak_process
from tools.broker import free_port, temporary_cluster
from tools.harness import Topics


def in_process(topics, action):
    """Run `action(own)`, where `own(fresh)` takes the network over as a new instance would."""

    async def run():
        connection = Connection(topics.bootstrap)
        async with admin_client(connection) as admin:
            # A new broker has no place for groups until a consumer asks for one.
            async with consumer_client(connection, group_id=topics.input) as consumer:
                await consumer.committed(TopicPartition(topics.input, 0))

            def own(fresh=None):
                names = {topics.input: fresh} if fresh else {}
                outputs = topics.snapshots, topics.alerts
                deployment = Deployment(connection, *outputs, topics.input, fresh=names)
                return take_over(deployment, topics.input, admin)

            return await action(own)

    return asyncio.run(run())


def remake(topics, name, settings=None):
    topics.admin(lambda admin: admin.delete_topics([name]))
    create(topics, name, settings)


def rounds(start, stop, delay):
    return [{"links": ["a"], "delay_ms": delay, "ts": 1.7e9 + n} for n in range(start, stop)]


def test_a_name_acts_once_whatever_came_between_and_hides_no_deleted_state(bootstrap):
    topics = with_state_topic(bootstrap)
    topics.produce(TRIANGLE)

    def start(fresh):
        async def restore_and_commit(own):
            async with own(fresh) as backend:
                saved = await backend.restore()
                await backend.poll(0.2)
                await backend.commit(
                    Commit(backend.bookmark(), b"s", {"seq": saved.seq + 1}, [], [])
                )
                return saved.seq, "kept" if saved.state else "discarded"

        return in_process(topics, restore_and_commit)

    outcomes = [start(name)[1] for name in ("A", "B", "A", None, "B")]
    assert outcomes == ["discarded", "discarded", "kept", "kept", "kept"]
    remake(topics, topics.state, store.CONFIG)
    code, message = refusal(topics, "--fresh", "A")
    assert code == 1 and "it is empty, although this network has run before" in message
    assert start("C") == (5, "discarded")
    assert start("B") == (6, "kept")


@pytest.mark.parametrize("head", ["head-1.json", "head-1-with-history.json"])
def test_a_stored_head_is_resumed_from(bootstrap, head):
    topics, stored = with_state_topic(bootstrap), ROOT / "tests/stored"
    topics.produce(
        [b"filler"] * 12 + [(stored / "state-1.bin").read_bytes()], topics.state, key=b"chunk-0"
    )
    topics.produce([(stored / head).read_bytes()], topics.state, key=b"head")

    async def restore(own):
        async with own("first" if "history" in head else None) as backend:
            return await backend.restore(), backend.bookmark()

    saved, bookmark = in_process(topics, restore)
    assert (saved.seq, saved.state) == (7, (stored / "state-1.bin").read_bytes())
    assert bookmark["offsets"] == {"0": 800} and bookmark["topic_id"]
    assert (saved.ledger.reread_until.get("0", 0) > 850) == ("history" in head)


def test_a_fresh_start_repeats_no_alert(bootstrap):
    topics = Topics(bootstrap, 1)

    def alerts():
        return [(alert["state"], alert["id"]) for alert in topics.read(topics.alerts)]

    topics.produce(rounds(0, 200, 5) + rounds(200, 300, 50) + rounds(300, 5000, 5))
    topics.produce(rounds(5000, 5100, 50))
    last, _ = run_until(topics, samples=5100)
    before = alerts()
    assert [state for state, _ in before] == ["firing", "resolved", "firing"]
    topics.produce(rounds(5100, 5200, 5))
    _, log = run_until(topics, "--fresh", "again", samples=5200, seq=last["seq"] + 1)
    assert "afresh" in log and alerts() == [*before, ("resolved", before[-1][1])]


def test_a_damaged_network_stops_alone_and_starts_afresh_alone(bootstrap):
    topics, other, address = Topics(bootstrap, 1), with_state_topic(bootstrap), free_port()
    both = ("--topic", other.input, "--http", f"127.0.0.1:{address}")
    topics.produce(TRIANGLE)
    other.produce([b"scribble"], other.state, key=b"head")
    with topics.service(*both, "--fresh", "typo=x") as service:
        service.wait_for_log(f"add --fresh {other.input}=NAME")
        topics.produce(TRIANGLE)
        topics.snapshot_with(samples=6)
        code, health = get(f"http://127.0.0.1:{address}/healthz")
        assert code == 503 and health.startswith(f"{other.input} is stopped")
        networks = json.loads(get(f"http://127.0.0.1:{address}/api/networks")[1])
        assert [each["network"] for each in networks if each["trouble"]] == [other.input]
        assert "--fresh 'typo=x' is ignored" in service.log and service.stop() == 0
    with topics.service(*both, "--fresh", f"{other.input}=mended") as service:
        service.wait_for_log(f"{other.input}: starting afresh")
        service.wait_for_log(f"{topics.input}: resuming")
        assert get(f"http://127.0.0.1:{address}/healthz")[0] == 200


@pytest.mark.parametrize(
    ("flags", "networks", "names"),
    [
        (["A"], ["eu", "us"], {"eu": "A", "us": "A"}),
        (["eu=B", "A"], ["eu", "us"], {"eu": "B", "us": "A"}),
        (["eu=B"], ["eu", "us"], {"eu": "B"}),
        (["eu=B, us=ticket=42"], ["eu", "us"], {"eu": "B", "us": "ticket=42"}),
        (["ticket=42"], ["eu"], {"eu": "ticket=42"}),
        (["ue=B"], ["eu", "us"], {}),
        (["eu"], ["eu"], {"eu": "eu"}),
        (["eu"], ["eu", "us"], {}),
        ([""], ["eu"], {}),
    ],
)
def test_the_networks_that_a_fresh_flag_is_for(flags, networks, names):
    assert _fresh_names(flags, networks) == names


def test_a_name_that_an_older_service_used_is_spent_although_it_starts_with_the_topic(bootstrap):
    topics, stored = with_state_topic(bootstrap), ROOT / "tests/stored"
    flag, state = f"{topics.input}=1", (stored / "state-1.bin").read_bytes()
    head = json.loads((stored / "head-1.json").read_bytes()) | {"fresh": flag}
    head["sha256"] = store._digest({key: head[key] for key in head.keys() - {"version", "sha256"}})
    topics.produce([b"filler"] * 12 + [state], topics.state, key=b"chunk-0")
    topics.produce([head], topics.state, key=b"head")

    async def restore(own):
        async with own(_fresh_names([flag], [topics.input])[topics.input]) as backend:
            return await backend.restore()

    assert in_process(topics, restore).state == state


@pytest.mark.parametrize("flag", ["sak.measurements=", "sak.measurements=x,typo=x"])
def test_a_fresh_start_with_no_name_or_an_unknown_network_is_refused(flag):
    ran = sak_process("run", "--bootstrap", f"127.0.0.1:{free_port()}", "--fresh", flag)
    assert ran.code == 2 and "one of sak.measurements" in ran.err


def test_a_state_topic_deleted_under_the_service_is_noticed_before_a_commit_times_out(bootstrap):
    topics = Topics(bootstrap, 1)
    topics.produce(TRIANGLE)
    with topics.service() as service:
        topics.snapshot_with(samples=3)
        topics.admin(lambda admin: admin.delete_topics([topics.state]))
        assert service.wait(90) == 1
        assert topics.state in service.log and "did not answer" not in service.log


def test_an_input_that_was_made_again_is_not_read_on(bootstrap):
    topics = Topics(bootstrap, 1)
    topics.produce(TRIANGLE)
    with topics.service() as service:
        topics.snapshot_with(samples=3)
        service.process.send_signal(signal.SIGSTOP)  # it never sees the topic missing or short
        remake(topics, topics.input)
        topics.produce(rounds(0, 200, 5) + rounds(200, 300, 50))
        service.process.send_signal(signal.SIGCONT)
        assert service.wait() == 1 and "was deleted and made again" in service.log
    code, message = refusal(topics)
    assert code == 1 and "was deleted and made again" in message
    assert topics.read(topics.snapshots)[-1]["samples"] == 3
    assert run_until(topics, "--fresh", "new", samples=300)[0]["samples"] == 300
    assert [alert["state"] for alert in topics.read(topics.alerts)] == ["firing"]


@pytest.mark.parametrize("policy", ["delete", "compact,delete"])
def test_a_state_topic_that_expires_is_refused(bootstrap, policy):
    topics = with_state_topic(bootstrap, **{"cleanup.policy": policy})
    code, message = refusal(topics)
    assert code == 1 and f"{topics.state} has cleanup.policy={policy}" in message


def test_risky_settings_are_warned_of(bootstrap):
    risky = {"unclean.leader.election.enable": "true", "max.message.bytes": "500000"}
    topics = with_state_topic(
        bootstrap, **risky, **{"cleanup.policy": "delete", "retention.ms": "-1"}
    )
    remake(topics, topics.alerts, {"cleanup.policy": "compact"})
    _, log = run_until(topics, seq=1)
    assert log.count("WARNING") == 4
    assert f"{topics.alerts} is compacted" in log and f"{topics.state} is not compacted" in log
    assert all(f"{topics.state} has {name}={value}" in log for name, value in risky.items())


def test_a_single_replica_in_a_cluster_is_warned_of(java, caplog):
    async def check(admin):
        await admin.create_topics([NewTopic("single", 1, 1), NewTopic("triple", 1, 3)])
        await ensure_topics(admin, {"single": {}, "triple": {}})
        await asyncio.sleep(1)  # until every broker knows them
        await warn_of_risks(admin, ["single", "triple"], [])

    with temporary_cluster() as cluster:
        Topics(cluster.address).admin(check)
    assert "only one replica of single in a cluster of 3 brokers" in caplog.text


def test_an_owner_fenced_before_its_first_commit_says_so_and_goes_on(bootstrap):
    topics = Topics(bootstrap, 1)
    topics.produce([*TRIANGLE, b"a dead letter"])

    async def fence(own):
        async with own():
            pass

    with topics.service(every="2s") as service:
        service.wait_for_log("starting afresh")
        in_process(topics, fence)
        service.wait_for_log("has another owner now")
        assert topics.snapshot_with(samples=3)["samples"] == 3
        assert service.stop() == 0 and "Traceback" not in service.log


def test_fencing_between_two_sends_is_fencing_too(bootstrap):
    topics = Topics(bootstrap)
    # With no dead-letter topic yet, that send waits, and meanwhile the first one is refused.
    for name in (topics.input, topics.state, topics.snapshots):
        create(topics, name)

    async def commit_too_late(own):
        async with own() as first:
            await first.restore()
            async with own():
                await first.commit(Commit(first.bookmark(), b"s", {"seq": 1}, [], [b"dead"]))

    with pytest.raises(FencedError):
        in_process(topics, commit_too_late)
    assert topics.records(topics.state) == []


def test_two_instances_of_one_name_say_so_and_settle(bootstrap):
    topics = Topics(bootstrap, 1)
    with topics.service("--instance", "twin") as first:
        topics.snapshot_with(seq=1)
        with topics.service("--instance", "twin") as second:
            first.wait_for_log("another process has the same --instance twin")
            first.wait_for_log("standing by")
            topics.produce(TRIANGLE)
            assert topics.snapshot_with(samples=3)["samples"] == 3
            assert second.log.count("resuming") == 1 and "WARNING" not in second.log
            assert "Traceback" not in first.log


def test_after_rereading_only_what_changed_is_told(caplog):
    def alert(name, state="firing"):
        return {"id": name, "state": state}

    def commit(ledger, offset, *raised):
        snapshot = {"network": "n", "alerts": [alert("known"), alert("new")]}
        reread = [Raised(each, reread=True) for each in raised]
        return ledger.news(reread, snapshot, {"offsets": {"0": offset}})

    ledger = AlertLedger(["known", "over", "not-found"], {"0": 100})
    early = [alert("known"), alert("new"), alert("over"), alert("over", "resolved")]
    assert commit(ledger, 50, *early) == [alert("over", "resolved")]
    restarted = AlertLedger.load(ledger.saved())
    assert commit(restarted, 100) == [alert("new")]
    assert commit(restarted, 100) == []
    assert caplog.text.count("will not be resolved: not-found\n") == 1
