"""Thousands of links rise together, and the owner keeps its place in the group."""

import os

import numpy as np
import orjson

from pipeline import Settings, Topology
from pipeline.engine.engine import Engine
from pipeline.kafka.group import SESSION_SECONDS
from pipeline.records.measurements import BatchBuilder
from tools.harness import Topics, wait_for

LINKS, ROUNDS = 4000, 150
# However fast the engine and the machine are, one call in the storm outlasts the session.
SLOW_ENGINE = f"""
import sys, time
from pipeline.engine.engine import Engine

def apply_slowly(engine, batch, apply=Engine.apply):
    outcome = apply(engine, batch)
    if outcome.alerts:
        Engine.apply, until = apply, time.monotonic() + {SESSION_SECONDS + 3}
        while time.monotonic() < until:
            pass
        print("the long call is over", file=sys.stderr)
    return outcome

Engine.apply = apply_slowly
"""


def storm():
    rng, links = np.random.default_rng(0), [[f"l{n}"] for n in range(LINKS)]
    for second in range(ROUNDS):
        delays = 10 + rng.exponential(0.5, LINKS) + 20 * (60 < second < 110)
        times = 1.7e9 + second + np.arange(LINKS) / LINKS
        yield orjson.dumps({"ts": times.tolist(), "links": links, "delay_ms": delays.tolist()})


def test_a_storm_causes_no_handover_and_each_alert_is_published_once(bootstrap, monkeypatch, write):
    topics, records = Topics(bootstrap, 1), list(storm())
    builder = BatchBuilder()
    builder.add_encoded(records)
    expected = Engine(Topology(), Settings(), topics.input).apply(builder.take()).alerts
    assert len({link for alert in expected for link in alert["links"]}) == LINKS

    folder = write(SLOW_ENGINE, "sitecustomize.py").parent
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    with topics.service(every="1s") as owner:
        topics.snapshot_with(seq=1)
        with topics.service(every="1s") as standby:
            standby.wait_for_log("standing by")
            topics.produce(records)
            owner.wait_for_log("the long call is over", 120)
            assert "resuming" not in standby.log
            topics.snapshot_with(120, samples=LINKS * ROUNDS)
            wait_for(lambda: len(topics.read(topics.alerts)) >= len(expected), "the alerts")
            assert "resuming" not in standby.log + owner.log
            assert "WARNING" not in standby.log + owner.log
    assert topics.read(topics.alerts) == expected
