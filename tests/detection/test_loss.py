"""Loss is told fast, on the right link, and never becomes normal."""

import numpy as np
import pytest

from tests.detection.scenes import (
    GRID,
    HOUR,
    LOST,
    MINUTE,
    ONE,
    START,
    TRIANGLE,
    Log,
    fan,
    seeded,
)


@seeded
@pytest.mark.parametrize("every", [0.2, 10, 15 * MINUTE])
@pytest.mark.parametrize(("paths", "link"), [(ONE, "a"), (GRID, "4-5"), (fan(12), "up")], ids=len)
def test_an_outage_is_told_within_five_probes_and_ends_as_fast(paths, link, every, seed):
    log = Log.of(paths, every, 300 * every, seed)
    story = log.add(log.crossing(link) & log.during(100 * every, 200 * every), LOST).story()
    incident = story.only("loss", [link])
    assert 100 * every < incident.fired < 105.1 * every + 1 and incident.change == 1
    assert 200 * every < incident.ended < 207 * every + 5 and incident.reason == "recovered"


def test_an_outage_goes_from_the_loss_that_was_measured_to_all_probes():
    log = Log.of(TRIANGLE, 1, 200, seed=0, loss=0)
    incident = log.add(log.crossing("c") & log.during(50, 100), LOST).story().only("loss", ["c"])
    firing, resolved = incident.alerts
    assert (firing["before"], firing["now"], resolved["before"], resolved["now"]) == (0, 1, 0, 0)
    assert firing["healthy"] == [{"path": "ab", "before": 0, "now": 0}]


@seeded
def test_a_dead_link_is_never_accepted(seed):
    log = Log.of(TRIANGLE, 30, 20 * HOUR, seed)
    incident = log.add(log.crossing("c") & log.during(HOUR), LOST).story().only("loss", ["c"])
    assert (incident.reason, incident.firings) == (None, 1)


@seeded
@pytest.mark.parametrize("share", [0.25, 1])
def test_a_target_that_was_never_well(share, seed):
    log = Log.of(fan(4), 5, HOUR, seed)
    story = log.add(log.crossing("leaf1") & log.chance(share), LOST).story()
    assert story.only("loss", ["leaf1"]).reason is None


@seeded
@pytest.mark.parametrize("share", [0.005, 0.02])
def test_a_little_steady_loss_is_a_habit(share, seed):
    assert Log.of(TRIANGLE, 1, 3 * HOUR, seed, loss=share).story() == []


@seeded
@pytest.mark.parametrize("share", [0.15, 0.4, 0.8])
@pytest.mark.parametrize(
    ("paths", "link"), [(TRIANGLE, "a"), (GRID, "1-4"), (fan(8), "up")], ids=len
)
def test_partial_loss_is_one_incident_that_ends_soon(paths, link, share, seed):
    log = Log.of(paths, 1, 1200, seed)
    story = log.add(log.crossing(link) & log.during(300, 900) & log.chance(share), LOST).story()
    incident = story.only("loss", [link])
    assert incident.fired < 360 and 900 < incident.ended < 1020 and incident.firings <= 4


@seeded
def test_loss_that_creeps_up_is_caught_and_never_called_recovered(seed):
    log = Log.of(TRIANGLE, 20, 60 * HOUR, seed)
    story = log.add(log.crossing("a") & log.chance(0.3 * log.t / log.t.max()), LOST).story()
    incident = story.only("loss", ["a"])
    assert incident.reason is None and incident.fired < 30 * HOUR


@seeded
def test_an_outage_that_turns_into_heavy_loss_is_not_over(seed):
    log = Log.of(ONE, 1, 1500, seed)
    lost = log.during(300, 600) | (log.during(600) & (np.arange(len(log.t)) % 3 == 0))
    assert log.add(lost, LOST).story().only("loss").reason is None


@seeded
def test_a_lossy_link_that_dies_is_announced_again(seed):
    log = Log.of(TRIANGLE, 1, 1000, seed)
    lost = (log.during(300) & log.chance(0.2)) | log.during(700)
    incident = log.add(log.crossing("b") & lost, LOST).story().only("loss", ["b"])
    assert any(700 < a["ts"] - START < 715 and a["change"] > 0.4 for a in incident.alerts)


@seeded
@pytest.mark.parametrize("links", [["0-1", "0-3"], ["1-4", "4-5"], ["h2", "6-7"]], ids=str)
def test_two_dead_links_do_not_blame_a_third(links, seed):
    log = Log.of(GRID | {"h0:r0": ["h0"]}, 5, 1500, seed)
    story = log.add(log.crossing(*links) & log.during(500, 1000), LOST).story()
    assert sorted(incident.links for incident in story) == sorted([link] for link in links)


@seeded
def test_a_dead_router_s_links_lose_everything(seed):
    links, log = {"h4", "1-4", "3-4", "4-5", "4-7"}, Log.of(GRID, 5, 1500, seed)
    story = log.add(log.crossing(*links) & log.during(500, 1000), LOST).story()
    assert story and story.named() <= links
    assert {(incident.change, incident.reason) for incident in story} == {(1, "recovered")}


@seeded
@pytest.mark.parametrize("share", [0.3, 1])
def test_two_lossy_leaves_do_not_blame_their_uplink(share, seed):
    log = Log.of(fan(6), 1, 900, seed)
    lost = log.crossing("leaf1", "leaf4") & log.during(300) & log.chance(share)
    assert log.add(lost, LOST).story().named() == {"leaf1", "leaf4"}


@seeded
def test_a_leaf_that_stays_dead_outlasts_its_uplink_s_outage(seed):
    log = Log.of(fan(6), 2, 1500, seed)
    lost = log.during(600, 900) | (log.crossing("leaf2") & log.during(300, 1200))
    leaf, uplink = log.add(lost, LOST).story()
    assert (leaf.links, uplink.links) == (["leaf2"], ["up"])
    assert 900 < uplink.ended < 920 and 1200 < leaf.ended < 1220


@seeded
def test_a_leaf_that_dies_behind_a_lossy_uplink_is_told(seed):
    log = Log.of(fan(6), 1, 1000, seed)
    lost = (log.during(300) & log.chance(0.15)) | (log.crossing("leaf2") & log.during(700))
    assert [incident.links for incident in log.add(lost, LOST).story()] == [["up"], ["leaf2"]]


@seeded
@pytest.mark.parametrize("share", [0.4, 1])
@pytest.mark.parametrize("paths", [["h0:h8"], ["h0:h8", "h8:h0"]], ids=len)
def test_a_path_that_loses_alone_is_told_with_no_link(paths, share, seed):
    log = Log.of(GRID, 2, 1500, seed)
    lost = log.named(paths.__contains__) & log.during(500, 1000) & log.chance(share)
    incident = log.add(lost, LOST).story().only("loss", [])
    assert set(incident.paths) <= set(paths) and incident.reason == "recovered"


@seeded
def test_a_bundle_that_drops_some_routes_is_named(seed):
    log = Log.of(GRID, 5, 1500, seed)
    hashed = [name for name, links in GRID.items() if "3-4" in links][1::3]
    lost = log.named(hashed.__contains__) & log.during(500, 1000)
    assert 1000 < log.add(lost, LOST).story().only("loss", ["3-4"]).ended < 1050


@seeded
def test_a_blink_is_no_incident(seed):
    log = Log.of(fan(20), 1, 900, seed, loss=0)
    assert log.add(log.during(400, 401) | log.during(700, 702), LOST).story() == []


def test_a_lucky_route_does_not_clear_a_lossy_link():
    log = Log.of(TRIANGLE, 1, 600, 0, loss=0)
    lucky = log.named("bc".__eq__) & log.during(300, 325)
    lost = log.crossing("b") & log.during(300) & (log.t.astype(int) % 3 == 0) & ~lucky
    log.add(lost, LOST).story().only("loss", ["b"])


def test_a_link_that_lies_between_two_dead_ones_is_not_kept():
    paths = {f"a{n}": ["a", "middle"] for n in range(6)} | {
        f"b{n}": ["b", "middle"] for n in range(6)
    }
    log = Log.of(paths | {"a": ["a"], "b": ["b"]}, 5, 1500, 0, loss=0)
    assert log.add(log.during(1000), LOST).story().named() == {"a", "b"}


def test_a_reply_that_is_reported_late_does_not_clear_a_dead_link():
    log = Log.of(TRIANGLE, 5, 1500, 0, loss=0)
    log = log.add(log.crossing("b") & log.during(1000), LOST)
    held = log.named("bc".__eq__) & log.during(995, 1000)
    log.in_order(np.where(held, 1015, log.t)).story().only("loss", ["b"])


def test_luck_does_not_end_a_long_spell_of_loss():
    log = Log.of(ONE, 1, 30 * HOUR, 0)
    assert log.add(log.during(300) & log.chance(0.3), LOST).story().only("loss").reason is None


@seeded
def test_rivals_that_were_not_yet_probed_are_let_go_and_bring_no_all_clear(seed):
    paths = {f"to{a}{b}": ["up", f"mid{a}", f"leaf{a}{b}"] for a in range(3) for b in range(4)}
    log = Log.of(paths, 5, 5000, seed).sticky(8)
    story = log.add(log.crossing("mid1") & log.during(2000, 3500), LOST).story()
    (incident,) = (each for each in story if each.kind == "loss")
    assert incident.alerts[-1]["links"] == ["mid1"] and 3500 < incident.ended < 3700


def test_a_mended_link_resolves_promptly_beside_a_dead_one():
    ring = {
        f"{a}:{(a + hops) % 7}": [
            f"h{a}",
            *(f"r{(a + n) % 7}" for n in range(hops)),
            f"h{(a + hops) % 7}",
        ]
        for a in range(7)
        for hops in (1, 2, 3)
    }
    log = Log.of(ring, 2, 1500, 0)
    lost = (log.crossing("r2") & log.during(300, 900)) | (log.crossing("r3") & log.during(600))
    assert log.add(lost, LOST).story()[0].ended < 1000


def both_ends(paths):
    """Each flow is probed from both of its ends."""
    return paths | {f"back-{name}": links[::-1] for name, links in paths.items()}


@seeded
def test_moderate_loss_on_flows_probed_both_ways_is_named_once(seed):
    paths = {
        f"p{n}": [f"in{n % 4}", "core" if n < 16 else "spare", f"out{n // 4 % 4}"]
        for n in range(32)
    }
    log = Log.of(both_ends(paths), 2, 1200, seed)
    lost = log.crossing("core") & log.during(300, 900) & log.chance(0.1)
    incident = log.add(lost, LOST).story().only("loss", ["core"])
    assert incident.alerts[-1]["ended"] - START == pytest.approx(900, abs=10)


@seeded
def test_an_outage_that_eases_is_not_called_over(seed):
    log = Log.of(fan(30), 1, 900, seed)
    lost = log.during(300, 360) | (log.during(360, 800) & log.chance(0.12))
    assert 800 < log.add(lost, LOST).story().only("loss", ["up"]).ended < 830


@seeded
def test_each_hurt_path_has_its_own_loss(seed):
    log = Log.of(fan(30), 1, 400, seed, loss=0)
    story = log.add(log.during(300) & log.chance(0.07), LOST).story()
    figures = [path["now"] for path in story.only("loss", ["up"]).first["hurt"]]
    assert figures == sorted(figures, reverse=True) and figures[0] > story[0].change
