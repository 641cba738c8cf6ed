"""Rises in delay: true ones are told once, and a link's habits are not."""

import numpy as np
import pytest

from pipeline.detection.review import Review
from tests.detection.scenes import GRID, HOUR, MINUTE, ONE, TRIANGLE, Log, fan, seeded

NETWORKS = pytest.mark.parametrize(
    ("paths", "link"), [(ONE, "a"), (GRID, "4-5"), (fan(6), "up")], ids=len
)


@seeded
@NETWORKS
@pytest.mark.parametrize("queue", ["exponential", "full", "wandering"])
def test_congestion_is_one_incident_on_its_link_alone(paths, link, queue, seed):
    log = Log.of(paths, 5, 2 * HOUR, seed)
    extra = {
        "exponential": log.rng.exponential(40, len(log.t)),
        "full": log.rng.normal(500, 70, len(log.t)),
        "wandering": log.levels(45, 15, 120),
    }[queue]
    story = log.add(log.crossing(link) & log.during(HOUR / 2, 1.5 * HOUR), extra).story()
    incident = story.only("delay", [link])
    assert incident.fired < HOUR / 2 + 150 and incident.firings <= 5
    assert 1.5 * HOUR < incident.ended < 1.5 * HOUR + 90


@seeded
@pytest.mark.parametrize("queue", ["noisy", "wandering", "rising"])
def test_only_a_steady_level_is_accepted(queue, seed):
    log = Log.of(fan(8), 20, 12 * HOUR, seed)
    extra = {
        "noisy": log.rng.normal(80, 6, len(log.t)),
        "wandering": log.levels(40 * MINUTE, 20, 90),
        "rising": 20 + 2 * log.t / HOUR,
    }[queue]
    slow = log.during(HOUR)
    assert log.add(slow, extra).story().only("delay", ["up"]).reason is None
    incident = log.add(slow, 80).story().only("delay", ["up"])
    assert incident.reason == "accepted" and 7 * HOUR < incident.ended < 7.1 * HOUR


@seeded
def test_a_gap_in_the_records_does_not_make_a_rise_steady(seed):
    log = Log.of(TRIANGLE, 10, 2 * HOUR, seed)
    log = log.add(log.crossing("b") & log.during(HOUR), 30).misdate(
        log.during(1.5 * HOUR), 9 * HOUR
    )
    assert [incident.reason for incident in log.story() if incident.kind == "delay"] == [None]


@seeded
@pytest.mark.parametrize("hours", [3, 20, 100])
def test_a_slow_rise_is_caught_while_it_is_small(hours, seed):
    log = Log.of(TRIANGLE, hours * 2, (2 + hours) * HOUR, seed)
    rise = 50 * (log.t - 2 * HOUR).clip(0) / (hours * HOUR)
    incident = log.add(log.crossing("c"), rise).story().only("delay", ["c"])
    assert incident.fired < (2 + 0.3 * hours) * HOUR and 2 <= incident.firings <= 6


@seeded
def test_small_lasting_changes_become_normal_unannounced(seed):
    log = Log.of(ONE, 10, 12 * HOUR, seed)
    assert log.add(log.during(2 * HOUR), 3.5).add(log.during(8 * HOUR), 3).story() == []


@seeded
@pytest.mark.parametrize("minutes", [5, 50])
def test_a_spell_on_a_better_route_does_not_become_normal(minutes, seed):
    log = Log.of(ONE, 5, 4 * HOUR, seed)
    assert log.add(log.during(2 * HOUR, 2 * HOUR + minutes * MINUTE), -9).story() == []


@seeded
def test_a_better_level_that_lasts_does_in_spite_of_spikes(seed):
    log = Log.of(ONE, 10, 9 * HOUR, seed)
    log = log.add(log.during(4 * HOUR, 8 * HOUR), -9.9).add(log.chance(0.02), 100)
    assert 8 * HOUR < log.story().only("delay").fired < 8.1 * HOUR


@seeded
@pytest.mark.parametrize("every", [0.2, 1])
@pytest.mark.parametrize("paths", [ONE, fan(5)], ids=len)
def test_wireless_scans_are_no_faults(paths, every, seed):
    log = Log.of(paths, every, HOUR, seed)
    log = log.add(log.during(150) & (log.t % 90 < 3.5), log.rng.uniform(80, 400, len(log.t)))
    assert log.story() == []


def test_a_log_that_begins_in_a_fault_finds_its_normal():
    log = Log.of(ONE, 10, 3 * HOUR, 0)
    story = log.add(~log.during(HOUR / 2, 2 * HOUR), 50).story()
    assert story.only("delay").change == pytest.approx(50, abs=1)


def test_the_least_duration_can_be_set():
    log = Log.of(ONE, 0.2, 600, 0)
    log = log.add(log.during(300, 303) | log.during(400, 412), 50)
    assert [len(log.story(min_duration=seconds)) for seconds in (1, None, 20)] == [2, 1, 0]


@seeded
@pytest.mark.parametrize(("every", "hold"), [(1, 15), (0.2, 15), (1, 60), (10, 15)])
@pytest.mark.parametrize("paths", [ONE, fan(4)], ids=len)
def test_a_satellite_s_levels_are_a_habit_and_a_real_rise_is_not(paths, every, hold, seed):
    log = Log.of(paths, every, 3 * HOUR, seed, noise=2.5)
    log = log.add(True, log.levels(hold, 0, 18)).add(log.during(2.5 * HOUR, 2.7 * HOUR), 80)
    *while_learning, fault = sorted(log.story(), key=lambda each: each.alerts[0]["change"] > 40)
    assert len(while_learning) <= 3
    assert all(each.ended - each.fired < HOUR for each in while_learning if each.fired < HOUR)
    assert 2.5 * HOUR < fault.fired < 2.55 * HOUR


@seeded
def test_a_long_path_s_wander_is_no_fault(seed):
    log = Log.of(ONE, 30, 48 * HOUR, seed, noise=1.5)
    wander = np.convolve(log.rng.normal(size=len(log.t) + 29), np.ones(30) / 30**0.5, "valid")
    assert len(log.add(True, 3 * wander).story()) <= 2


@seeded
def test_faults_do_not_teach_a_route_that_it_wanders(seed):
    log = Log.of(ONE, 5, 10 * HOUR, seed)
    log = log.add(log.during(HOUR, 9 * HOUR) & (log.t % HOUR < 20 * MINUTE), 40)
    assert log.add(log.during(9.5 * HOUR), 8).story()[-1].fired > 9.5 * HOUR


@seeded
@pytest.mark.parametrize("paths", [["h0:h8"], ["h0:h8", "h2:h6", "h6:h2"]], ids=len)
def test_slow_paths_that_no_link_explains_are_told(paths, seed):
    log = Log.of(GRID, 5, HOUR, seed)
    story = log.add(log.named(paths.__contains__) & log.during(1000, 2000), 45).story()
    incident = story.only("delay", [])
    assert incident.fired < 1080 and incident.change == pytest.approx(45, abs=2)
    assert set(incident.paths) <= set(paths) and 2000 < incident.ended < 2060


@seeded
def test_a_slow_prober_is_one_incident_on_its_paths(seed):
    log = Log.of(GRID, 5, HOUR, seed)
    slow = log.named(lambda name: name.startswith("h4:")) & log.during(1000, 2000)
    log.add(slow, log.rng.gamma(5, 6, len(log.t))).story().only("delay", [])


@seeded
def test_one_slow_route_does_not_blame_a_link_that_is_mostly_on_noisy_routes(seed):
    paths = {
        "near": ["a", "b"],
        "far1": ["a", "c"],
        "far2": ["a", "c", "d"],
        "far3": ["b", "c", "d"],
        "far4": ["b", "c"],
    }
    log = Log.of(paths, 5, HOUR, seed)
    log = log.add(log.crossing("c"), log.rng.normal(0, 8, len(log.t)))
    assert log.add(log.named("near".__eq__) & log.during(1000), 30).story().named() == set()


@seeded
def test_a_second_fault_behind_the_first_is_told_and_outlasts_it(seed):
    log = Log.of(fan(5), 5, HOUR, seed)
    log = log.add(log.during(600, 1800), 20).add(log.crossing("leaf3") & log.during(1200, 2400), 90)
    uplink, leaf = log.story()
    assert (uplink.links, leaf.links, uplink.firings) == (["up"], ["leaf3"], 1)
    assert leaf.change == pytest.approx(90, abs=8)
    assert 1800 < uplink.ended < 1850 and 2400 < leaf.ended < 2450


@seeded
def test_a_rise_on_more_links_than_can_be_named_is_one_incident(seed):
    paths = {f"p{n}": [f"l{n}", f"l{(n + 1) % 61}", f"l{(n + 7) % 61}"] for n in range(61)}
    log = Log.of(paths, 5, 2000, seed)
    incident = log.add(log.during(800, 1400), 60).story().only("delay", [])
    assert len(incident.paths) > 30 and incident.reason == "recovered"


def test_a_healthy_route_outweighs_a_pair_that_is_slow_both_ways():
    paths = {"out": ["a", "b"], "back": ["b", "a"], "pa": ["a", "x"], "pb": ["b", "y"]}
    log = Log.of(paths, 5, 2000, 0)
    log.add(log.named({"out", "back"}.__contains__) & log.during(1000), 30).story().only(
        "delay", []
    )


def test_a_stall_that_each_route_sees_once_is_no_rise():
    log = Log.of(fan(30), 10, 2000, 0)
    assert log.add(log.during(1000, 1009), 200).story() == []


def test_a_rival_link_gets_time_to_be_cleared():
    log = Log.of({"often": ["a", "b"], "seldom": ["b", "c"], "other": ["c"]}, 5, 2000, 0, loss=0)
    log = log.add(log.crossing("c") & (log.t // 5 % 7 != 5), np.inf)
    log.add(log.crossing("a") & log.during(1500), 30).story().only("delay", ["a"])


@seeded
def test_heavy_noise_is_no_rise(seed):
    log = Log.of(TRIANGLE, 5, 24 * HOUR, seed)
    assert log.add(True, log.rng.exponential(12, len(log.t))).story() == []


def test_a_spike_does_not_swell_a_rise():
    log = Log.of(ONE, 5, 1500, 0, loss=0)
    log = log.add(log.during(1000), 20).add(log.during(1010, 1015), 3000)
    incident = log.story().only("delay")
    assert incident.change == pytest.approx(20, abs=2) and incident.fired < 1040


def test_a_link_that_lies_between_two_slow_ones_is_not_kept():
    paths = {f"a{n}": ["a", "middle"] for n in range(6)} | {
        f"b{n}": ["b", "middle"] for n in range(6)
    }
    log = Log.of(paths | {"a": ["a"], "b": ["b"]}, 5, 1500, 0)
    assert log.add(log.during(1000), 30).story().named() == {"a", "b"}


@pytest.fixture
def reviews(monkeypatch):
    held, findings = [], Review.findings
    monkeypatch.setattr(Review, "findings", lambda self: held.append(1) or findings(self))
    return held


def test_a_change_too_small_to_tell_gets_few_reviews(reviews):
    log = Log.of(ONE, 10, 3 * HOUR, 0, noise=0.05)
    assert log.add(log.during(HOUR), 4.2).story() == []
    assert 0 < len(reviews) < 12


def test_a_rise_that_must_yet_last_gets_few_reviews_on_fast_input(reviews):
    log = Log.of(ONE, 0.001, 130, 0, noise=0.05)
    log.add(log.during(125), 30).story(min_duration=4).only("delay")
    assert 0 < len(reviews) < 60


def test_a_fault_that_spares_many_probes_does_not_keep_recovering():
    log = Log.of(ONE, 30, 20 * HOUR, 0)
    story = log.add(log.during(HOUR) & log.chance(0.45), 200).story()
    assert len(story) <= 3 and story[-1].reason is None


@seeded
def test_two_faults_that_look_like_another_two_name_no_healthy_link(seed):
    """10 ms on `trunk` and on `inner` is just like 20 ms on `inner` and 10 on `side`."""
    paths = {f"in{n}": ["trunk", "inner", f"leaf{n}"] for n in range(12)}
    paths |= {f"side{n}": ["trunk", "side", f"leaf{n}"] for n in range(4)}
    log = Log.of(paths | {f"well{n}": [f"leaf{n}"] for n in range(12)}, 5, 1500, seed)
    for link in ("trunk", "inner"):
        log = log.add(log.crossing(link) & log.during(1000), 10)
    story = log.story()
    assert story and story.named() <= {"trunk", "inner"}


def test_a_slow_path_with_no_place_is_told_before_it_becomes_a_habit():
    log = Log.of({"both": ["c", "d"], "c": ["c"], "d": ["d"]}, 5, 600, 0)
    log.add(log.named("both".__eq__) & log.during(250), 50).story().only("delay", [])
