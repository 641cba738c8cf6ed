"""One prober's clock or backlog harms nobody else."""

import numpy as np
import pytest

from tests.detection.probers import START as PROBES_START
from tests.detection.probers import engine_for, incidents, lossy, probes
from tests.detection.scenes import (
    GRID,
    HOUR,
    LOST,
    MINUTE,
    ONE,
    START,
    TRIANGLE,
    UNSENT,
    Log,
    pings,
    seeded,
)
from tests.network.fabrics import Fabric
from tests.support import by_link, json_lines, sak, snapshot_of

DAY = 24 * HOUR


def of_h2(name):
    return name.startswith("h2:")


def slow_spell(paths, link, seed):
    log = Log.of(paths, 5, HOUR, seed)
    return log.add(log.crossing(link) & log.during(1200, 2400), 25)


def assert_only_the_spell(story, link):
    incident = story.only("delay", [link])
    assert 1200 < incident.fired < 1260 and 2400 < incident.ended < 2460


@seeded
@pytest.mark.parametrize("count", [1, 4, 10])
@pytest.mark.parametrize("where", [6, 1000])
def test_stray_dates_move_nothing(count, where, seed):
    log = slow_spell(TRIANGLE, "b", seed)
    stray = np.isin(np.arange(len(log.t)), range(where, where + count))
    assert_only_the_spell(log.misdate(stray, 8 * HOUR).story(), "b")


@seeded
def test_a_leap_that_was_a_mistake_is_undone(seed):
    log = slow_spell(TRIANGLE, "b", seed)
    story = log.misdate(log.during(600, 640), 8 * HOUR).story()
    (incident,) = (each for each in story if each.kind == "delay")
    assert 1200 < incident.fired < 1260 and incident.reason == "recovered"


@seeded
@pytest.mark.parametrize("offset", [-DAY, -10 * MINUTE, 10 * MINUTE, DAY])
def test_a_prober_with_a_wrong_clock_is_still_watched(offset, seed):
    paths = pings(["a", "b", "c"], [f"t{n}.example" for n in range(20)])
    log = slow_spell(paths, "b>t3.example", seed)
    wrong = log.named(lambda pair: pair.source == "b")
    in_bursts = np.where(wrong, log.t // 5 * 5, log.t)
    story = log.misdate(wrong & log.during(600), offset).in_order(in_bursts).story()
    assert_only_the_spell(story, "b>t3.example")


@seeded
def test_an_old_log_sent_again_counts_only_in_the_means(seed):
    log = slow_spell(TRIANGLE, "b", seed)
    count = len(log.t)
    log, is_old = log.rows(np.tile(np.arange(count), 2)), np.arange(2 * count) >= count
    order = np.argsort(np.where(is_old, 300 + log.t / 2, log.t), kind="stable")
    log, is_old = log.rows(order), is_old[order]
    story = log.misdate(is_old, -7 * DAY).story()
    assert_only_the_spell(story, "b")
    assert snapshot_of(story.engine)["samples"] == np.count_nonzero(~np.isnan(log.delay))


@seeded
def test_a_backlog_does_not_raise_a_fault_that_is_over(seed):
    log = slow_spell(GRID, "h2", seed)
    held = log.named(of_h2) & log.during(1000, 3000)
    story = log.in_order(np.where(held, 3000, log.t)).story()
    assert [incident.kind for incident in story] == ["silence", "delay"]


@pytest.mark.parametrize("delivered", [141, 143, 170])
def test_a_cut_site_s_backlog_does_not_tell_its_outage_again(delivered):
    fabric, cut = Fabric(spines=1, leaves=5, hosts_per_leaf=1, flows=1), range(60, 140)
    records = probes(fabric, range(240), lossy(("l5", "s1"), ("s1", "l5"), share=1, during=cut))

    def arrival(record):
        second = record["ts"] - PROBES_START
        return max(second, delivered) if record["source"] == "h5a" and second >= 60 else second

    (alerts,) = incidents(engine_for(fabric), sorted(records, key=arrival))
    assert [alert["state"] for alert in alerts] == ["firing", "resolved"]
    assert alerts[-1]["ts"] - PROBES_START < 150


@seeded
def test_the_clock_follows_the_one_prober_that_survives_an_outage(seed):
    log = Log.of(pings(["a", "b", "c"], ["t.example"]), 5, 3 * HOUR, seed)
    log = log.add(
        log.during(HOUR, 2 * HOUR) | (log.during(HOUR) & ~log.crossing("a>t.example")), UNSENT
    )
    assert snapshot_of(log.story().engine)["ts"] > START + 3 * HOUR - 10


@seeded
def test_rounds_far_apart_are_no_leaps(seed):
    log = Log.of(GRID, 1, 60, seed, loss=0)
    log = log.add(log.crossing("4-5") & log.during(40), LOST).misdate(
        log.during(5), log.t // 1 * HOUR
    )
    assert 42 * HOUR < log.story()[-1].fired < 45 * HOUR
    into_a_round = log.rows(slice(np.searchsorted(log.stamp, 50 * HOUR) + 1))
    assert snapshot_of(into_a_round.story().engine)["ts"] > START + 50 * HOUR


def test_a_clock_that_is_set_back_for_good_is_followed_in_the_end():
    log = Log.of(ONE, 1, 12_000, 0)
    log = log.add(log.during(11_500), 30).misdate(log.during(1000), -DAY)
    assert log.story().only("delay").fired == pytest.approx(11_505 - DAY, abs=5)


def test_a_stray_date_keeps_no_link_fresh():
    log = Log.of({"p": ["a"], "q": ["b"]}, 5, HOUR, 0, loss=0)
    log = log.add(log.crossing("b") & log.during(1000), UNSENT)
    last = np.arange(len(log.t)) == np.flatnonzero(log.crossing("b"))[-1]
    snapshot = snapshot_of(log.misdate(last, DAY).story().engine)
    assert by_link(snapshot, "stale") == {"a": False, "b": True}
    assert by_link(snapshot, "last_seen")["b"] < START + 1000


@pytest.mark.parametrize("stray", [0, 1, 5, 200])
def test_a_stray_date_costs_no_snapshots(stray, write):
    records = [{"links": ["a"], "delay_ms": 1, "ts": START + 5 * n} for n in range(360)]
    records[stray]["ts"] += DAY
    snapshots = sak("replay", write(json_lines(records)), "--json", "--every", "1m").records
    assert 29 <= len(snapshots) <= 30


@seeded
def test_clocks_that_are_all_set_back_an_hour_are_followed_soon(seed):
    story = slow_spell(TRIANGLE, "b", seed)
    story = story.misdate(story.during(700), -HOUR).story()
    assert story.only("delay", ["b"]).fired + HOUR < 1260
