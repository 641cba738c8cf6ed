"""Many troubles at once, and the indexes that keep their cost in step with their number."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.incidents.timers import Timers
from tests.detection.scenes import LOST, UNSENT, Log


@pytest.mark.parametrize(("kind", "extra"), [("delay", 20), ("loss", LOST)])
def test_each_of_many_cables_is_one_incident(kind, extra):
    cables = {f"p{n}": [f"in{n}", f"out{n}"] for n in range(300)}
    log = Log.of(cables, 1, 200, seed=0, loss=0)
    story = log.add(log.during(60, 120) & (log.path % 3 > 0), extra).story()
    hurt = {path: links for n, (path, links) in enumerate(cables.items()) if n % 3}
    assert {path: each.links for each in story for path in each.paths} == hurt
    assert [(each.kind, each.firings, each.reason) for each in story] == 200 * [
        (kind, 1, "recovered")
    ]


def test_slow_routers_are_told_from_slow_links_in_one_storm():
    def hop(trace, n):
        return f"r{trace}.{n}>r{trace}.{n + 1}"

    hops = [hop(trace, n) for trace in range(40) for n in range(4)]
    log = Log.of({(name,): [name] for name in hops}, 1, 150, seed=0, loss=0)
    log = log.add(log.crossing(*(hop(trace, 1) for trace in range(40))) & log.during(60), 9)
    log = log.add(log.crossing(*(hop(trace, 2) for trace in range(20))) & log.during(60), -9)
    assert log.story().named() == {hop(trace, 1) for trace in range(20, 40)}


def test_an_incident_keeps_its_paths_when_earlier_routes_expire():
    log = Log.of({(name,): [name] for name in ("old", "a", "b")}, 1, 1200, seed=0, loss=0)
    log = log.rows(np.argsort(log.t - (log.path == 0), kind="stable"))  # the first row is `old`
    log = log.add(log.crossing("old") & log.during(3), UNSENT)
    log = log.add(log.crossing("a") & log.during(100), 20)
    story = log.add(log.crossing("a") & log.during(1000), 60).story(expire=600)
    incident = story.only("delay", ["a"])
    assert story.engine.counts["expired"] == 1 and incident.firings > 1
    assert {tuple(alert["paths"]) for alert in incident.alerts} == {("a",)}


@given(st.lists(st.tuples(st.sampled_from("sct"), st.integers(0, 5), st.integers(0, 9))))
def test_timers_agree_with_a_plain_table(steps):
    timers, table = Timers(), {}
    for step, key, time in steps:
        if step == "s":
            timers.set(key, time)
            table[key] = time
        elif step == "c":
            timers.cancel(key)
            table.pop(key, None)
        else:
            assert timers.take(time) == sorted(k for k, due in table.items() if due <= time)
            table = {k: due for k, due in table.items() if due > time}
        assert timers.next_due() == min(table.values(), default=math.inf)
