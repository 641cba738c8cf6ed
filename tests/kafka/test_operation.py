"""Bad input, and things that change while the service runs or rests."""

import json

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, NewTopic, RecordsToDelete

from tests.kafka.support import refusal, run_until
from tests.support import TRIANGLE, by_link, sak_process
from tools.harness import Process, Topics, wait_for


def test_bad_records_become_dead_letters_and_leave_the_estimates_alone(bootstrap, write):
    topics = Topics(bootstrap, 1)
    bad = [b"\xff{", b"", {"links": ["a"], "delay_ms": 1e99}, {"path": "nowhere", "delay_ms": 1}]
    partly = {"path": ["p", "typo"], "delay_ms": [7, 3], "ts": [1.0, 2.0]}
    topics.produce([*bad, partly, b"\0" * 900_000, *TRIANGLE])
    last, _ = run_until(topics, "--topology", write('{"paths": {"p": ["a", "b"]}}'), samples=4)
    assert (last["rejected"], by_link(last)) == (6, pytest.approx({"a": 2, "b": 5, "c": 3}))
    letters = sorted(topics.read(topics.dead), key=lambda letter: letter["offset"])
    causes = ["invalid JSON", "empty", "not within", "'nowhere'", "'typo'", "invalid JSON"]
    for offset, (letter, cause) in enumerate(zip(letters, causes, strict=True)):
        assert (letter["offset"], cause in letter["cause"]) == (offset, True)
    assert letters[0]["record_base64"] == "/3s="
    assert json.loads(letters[4]["record"]) == {"ts": 2.0, "path": "typo", "delay_ms": 3.0}
    assert [letter["truncated"] for letter in letters] == [False] * 5 + [True]


def test_a_misfit_setting_is_refused_and_a_fresh_start_happens_once(bootstrap):
    topics = Topics(bootstrap, 1)
    topics.produce(TRIANGLE)
    first, _ = run_until(topics, samples=3)
    code, message = refusal(topics, "--method", "sak")
    assert code == 2 and "--method is sak" in message and "--fresh" in message
    flags = ("--method", "sak", "--fresh", "second-try")
    fresh, log = run_until(topics, *flags, seq=first["seq"] + 2)
    assert (fresh["method"], fresh["samples"], "afresh" in log) == ("sak", 3, True)
    _, log = run_until(topics, *flags, seq=fresh["seq"] + 1)
    assert "resuming" in log


@pytest.mark.parametrize("damage", [b"head", b"chunk-0", "deleted"])
def test_damaged_state_is_an_error_until_a_fresh_start_is_asked_for(bootstrap, damage):
    topics = Topics(bootstrap, 1)
    topics.produce(TRIANGLE)
    run_until(topics, samples=3)
    if damage == "deleted":
        topics.admin(lambda admin: admin.delete_topics([topics.state]))
    else:
        topics.produce([b"scribble"], topics.state, key=damage)
    code, message = refusal(topics)
    assert code == 1 and f"{topics.state} is damaged" in message
    topics.produce(TRIANGLE)
    assert run_until(topics, "--fresh", "x", samples=6)[0]["samples"] == 6


def test_new_partitions_are_picked_up_and_lost_offsets_reported(bootstrap):
    topics = Topics(bootstrap, 1)
    topics.produce(TRIANGLE)
    run_until(topics, samples=3)
    topics.produce(TRIANGLE * 3)
    expired = {TopicPartition(topics.input, 0): RecordsToDelete(before_offset=9)}
    topics.admin(lambda admin: admin.delete_records(expired))
    with topics.service() as service:
        assert topics.snapshot_with(samples=6)["gaps"] == [{"partition": 0, "from": 3, "to": 9}]
        assert "offsets 3 to 8 were deleted" in service.log
        topics.admin(lambda admin: admin.create_partitions({topics.input: NewPartitions(2)}))
        topics.produce(TRIANGLE, partition=1)
        assert len(topics.snapshot_with(samples=9)["gaps"]) == 1


def test_a_backlog_on_several_partitions_is_no_silence(bootstrap):
    topics = Topics(bootstrap, 3)
    for minute in range(20):
        for partition in range(3):
            times = [1.7e9 + 60 * minute + n / 5 for n in range(300)]
            records = [{"links": [f"l{partition}"], "delay_ms": 1, "ts": ts} for ts in times]
            topics.produce(records, partition=partition)
    assert run_until(topics, "--silence-after", "3m", samples=18_000)[0]["samples"] == 18_000
    assert topics.read(topics.alerts) == []


def test_state_survives_compaction(own):
    topics = Topics(own.broker.address, 1)
    eager = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    topics.admin(lambda a: a.create_topics([NewTopic(topics.state, 1, 1, topic_configs=eager)]))
    topics.produce(TRIANGLE)
    with topics.service(every="50ms") as service:
        topics.snapshot_with(samples=3, seq=30)
        wait_for(lambda: len(topics.records(topics.state)) < 20, "compaction")
        assert service.stop() == 0
    topics.produce(TRIANGLE)
    last, log = run_until(topics, samples=6)
    assert "resuming" in log and last["samples"] == 6


def test_100_000_links_are_saved_restored_and_reassembled(bootstrap, write):
    topics = Topics(bootstrap, 1)
    delays = {f"link-{n}": n * 0.6180339887 % 100 for n in range(100_000)}
    log = write("links,delay_ms\n" + "".join(f"{link},{ms}\n" for link, ms in delays.items()))
    assert sak_process("send", log, *topics.flags).code == 0
    for _ in range(2):
        seq = topics.snapshot_with(seq=0)["seq"] if topics.read(topics.snapshots, 8) else 0
        with topics.service(every="2s") as service:
            topics.snapshot_with(samples=100_000, seq=seq + 1)
            assert service.stop() == 0
            restored = "resuming" in service.log
    assert restored and b"chunk-1" in {record.key for record in topics.records(topics.state, 20)}
    with Process("watch", *topics.flags, "--json", "--count", 1) as watcher:
        assert watcher.wait() == 0
        assert by_link(json.loads(watcher.output)) == delays
    assert topics.read(topics.snapshots, 8)[-1]["parts"] > 10
