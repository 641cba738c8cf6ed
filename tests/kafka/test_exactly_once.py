"""Crashes, takeovers and outages. For a longer run: pytest tests/kafka -k killed --kills 50"""

import random
import signal
import threading
import time
from contextlib import ExitStack, contextmanager
from itertools import pairwise

import orjson
import pytest

from pipeline import Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.records.measurements import BatchBuilder
from tests.support import TRIANGLE, assert_same_state, by_link, lasting_figures, replay
from tools.harness import Topics, wait_for

ROUTES = {("a", "b"): 7, ("b", "c"): 8, ("a", "c"): 5}


def record(index, routed):
    """A stream with losses, junk, new routes, a pair whose route changes, and a recurring fault."""
    if index % 997 == 0:
        return b"junk"
    rng = random.Random(index)
    links = rng.choice([*ROUTES, (f"new{index // 5000}",)])
    fault = 20 * ("b" in links and index // 3000 % 2)
    delay = None if rng.random() < 0.01 else rng.gauss(ROUTES.get(links, 1) + fault, 1)
    ts, where = 1.7e9 + index / 100, {"links": links}
    if routed and links == ("a", "c"):
        where = {"source": "here", "target": "there"}
        if rng.random() < 0.02:
            return orjson.dumps(where | {"ts": ts, "route": ["a", f"via{index // 2000}"]})
    return orjson.dumps({"ts": ts, **where, "delay_ms": delay})


@contextmanager
def load(topics, routed=True):
    """Sends unkeyed records until the block ends."""
    sent, done = [], threading.Event()

    def keep_sending():
        while not done.wait(0.1):
            records = [record(len(sent) + index, routed) for index in range(500)]
            topics.produce(records)
            sent.extend(records)

    thread = threading.Thread(target=keep_sending)
    thread.start()
    try:
        yield sent
    finally:
        done.set()
        thread.join()


def caught_up(topics, sent):
    """The snapshot that accounts for all that was sent, having checked the ones before it."""
    junk, lost = sent.count(b"junk"), sum(b"null" in record for record in sent)
    measured = sum(b"delay_ms" in record for record in sent)
    expected = {"samples": measured - lost, "lost": lost, "rejected": junk}
    last = topics.snapshot_with(**expected)
    last = topics.snapshot_with(seq=last["seq"] + 2)
    assert {name: last[name] for name in expected} == expected
    for before, after in pairwise(topics.read(topics.snapshots)):
        assert after["seq"] == before["seq"] + 1
        assert after["samples"] >= before["samples"]
    letters = [(letter["partition"], letter["offset"]) for letter in topics.read(topics.dead)]
    assert len(set(letters)) == len(letters) == junk
    return last


def assert_equals_an_unbroken_replay(topics, sent, write):
    last = caught_up(topics, sent)
    builder, engine = BatchBuilder(), Engine(Topology(), Settings(), topics.input)
    engine.count_rejected(len(builder.add_encoded(sent)))
    alerts = engine.apply(builder.take()).alerts
    stored = {record.key: record.value for record in topics.records(topics.state)}
    assert_same_state(state.decode(stored[b"chunk-0"]), engine.freeze())
    assert topics.read(topics.alerts) == alerts
    assert lasting_figures(last) == lasting_figures(replay(write(b"\n".join(sent[1:]))))


@pytest.mark.parametrize("partitions", [1, 6])
def test_killed_at_random_moments(bootstrap, request, write, partitions):
    topics, rng = Topics(bootstrap, partitions), random.Random(partitions)
    with load(topics, routed=partitions == 1) as sent:  # routes hold only within one order
        for kill in range(request.config.getoption("--kills")):
            # Commits follow each other so closely that most kills land inside one.
            with topics.service("--instance", "one", every="10ms") as service:
                service.wait_for_log(f"{topics.input}: ")
                if not kill:  # on a busy machine, none of the short lives might commit
                    topics.snapshot_with(seq=1)
                time.sleep(rng.uniform(0, 1))
                assert service.stop(signal.SIGKILL) == -signal.SIGKILL
    with topics.service("--instance", "one") as service:
        service.wait_for_log("resuming after snapshot")
        if partitions == 1:
            assert_equals_an_unbroken_replay(topics, sent, write)
            return
        last = caught_up(topics, sent)
    # Order differs across partitions, but `settled` rests on each path's mean, which does not.
    replayed = replay(write(b"\n".join(sent[1:])))
    assert by_link(last, "samples") == by_link(replayed, "samples")
    assert by_link(last) == pytest.approx(by_link(replayed), abs=1e-9)


def test_a_paused_owner_is_replaced_and_fenced(bootstrap, write):
    topics = Topics(bootstrap, 1)
    with ExitStack() as stack:
        with load(topics) as sent:
            owner = stack.enter_context(topics.service(every="10ms"))
            topics.snapshot_with(samples=1)
            standby = stack.enter_context(topics.service("--expire", "29d"))
            standby.wait_for_log("standing by")
            owner.process.send_signal(signal.SIGSTOP)
            paused = time.monotonic()
            standby.wait_for_log("resuming after snapshot")
            taken_at = int(standby.log.split("resuming after snapshot ")[1].split()[0])
            topics.snapshot_with(seq=taken_at + 1)
            print(f"takeover in {time.monotonic() - paused:.1f} s")
            owner.process.send_signal(signal.SIGCONT)
            owner.wait_for_log("standing by")
        assert_equals_an_unbroken_replay(topics, sent, write)
        assert standby.log.count("resuming") == 1
        # The standby's setting marks the states that it wrote.
        records = [record for record in topics.records(topics.state) if record.key == b"chunk-0"]
        writers = [state.decode(record.value).settings["expire"] for record in records]
        assert writers == sorted(writers, reverse=True) and len(set(writers)) == 2


def test_a_broker_crash_is_logged_once_and_survived(own, write):
    topics, sent = Topics(own.broker.address, 1), [record(index, True) for index in range(10_000)]
    topics.produce(sent[:5000])
    with topics.service(every="10ms") as service:
        topics.snapshot_with(samples=1)
        topics.produce(sent[5000:7000])
        own.broker.stop()
        service.wait_for_log("retrying", 90)
        own.broker.start()
        service.wait_for_log("recovered", 90)
        topics.produce(sent[7000:])
        assert_equals_an_unbroken_replay(topics, sent, write)
        assert service.log.count("retrying") == 1
        assert service.stop() == 0
        assert "Traceback" not in service.log and "ERROR" not in service.log


def test_instances_share_topics_and_take_over(topics, write):
    other = topics.input + "-other"
    topology = write('{"paths": {"p": ["z"]}}')
    flags = ("--topic", f"{other}={topology}")

    def latest():
        return {snapshot["network"]: snapshot for snapshot in topics.read(topics.snapshots)}

    with topics.service(*flags) as first:
        wait_for(lambda: len(latest()) == 2, "both networks")
        with topics.service(*flags) as second:
            second.wait_for_log("resuming after snapshot")
            assert first.log.count("handed over") == second.log.count("resuming") == 1
            assert first.stop() == 0
            topics.produce(TRIANGLE)
            topics.produce([{"path": "p", "delay_ms": 4}], other)
            wait_for(lambda: all(s["samples"] for s in latest().values()), "both to be applied")
    assert by_link(latest()[other]) == {"z": 4}
    assert latest()[topics.input]["samples"] == 3
