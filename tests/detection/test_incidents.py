"""One cause is one incident, and each alert carries its case."""

import numpy as np
import orjson
import pytest

from pipeline import Settings, Topology
from pipeline.engine.engine import Engine
from pipeline.network.inventory import Inventory
from tests import schemas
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
    Story,
    fan,
    pings,
    seeded,
)
from tests.network.fabrics import Fabric
from tests.samples import ping
from tests.support import batch_of, snapshot_of

HOSTS = ["ams", "fra", "lon", "mad", "par"]
TROUBLES = pytest.mark.parametrize(("kind", "extra"), [("loss", LOST), ("delay", 30)])


@seeded
@TROUBLES
@pytest.mark.parametrize(
    ("period", "down"), [(60, 20), (7 * MINUTE, 90), (20 * MINUTE, 5 * MINUTE)]
)
def test_flapping_is_held_as_one_incident(kind, extra, period, down, seed):
    log = Log.of(TRIANGLE, 2, 4 * HOUR, seed)
    flaps = log.crossing("a") & log.during(HOUR, 3 * HOUR) & ((log.t - HOUR) % period < down)
    first, second, held = log.add(flaps, extra).story()
    assert (first.kind, first.links, held.links, held.firings) == (kind, ["a"], ["a"], 1)
    assert second.ended < HOUR + 2 * period and 3 * HOUR - period < held.ended < 3.51 * HOUR


@seeded
def test_the_hold_grows_as_bursts_go_on(seed):
    log = Log.of(ONE, 1, 4 * HOUR, seed)
    story = log.add(log.during(600, 3 * HOUR) & (log.levels(8, 0, 1) < 0.07), LOST).story()
    assert len(story) <= 4 and story[-1].ended > 2.9 * HOUR


@seeded
def test_a_fault_long_after_the_last_is_new_and_ends_at_once(seed):
    log = Log.of(ONE, 5, 3 * HOUR, seed)
    *_, third = log.add(log.during(1000, 9000) & (log.t % 3000 > 2500), LOST).story()
    assert third.ended < 9050


@seeded
@TROUBLES
@pytest.mark.parametrize("targets", [2, 30])
def test_all_targets_of_one_prober_are_one_incident(kind, extra, targets, seed):
    log = Log.of(pings(["home"], [f"t{n}.example" for n in range(targets)]), 10, HOUR, seed)
    incident = log.add(log.during(1200, 2400), extra).story().only(kind)
    assert len(incident.paths) == targets and incident.firings == 1 and 2400 < incident.ended < 2500


@seeded
def test_two_of_many_targets_are_two_incidents(seed):
    log = Log.of(pings(["home"], HOSTS), 10, HOUR, seed)
    assert len(log.add(log.crossing("home>ams", "home>par") & log.during(1200), LOST).story()) == 2


@seeded
def test_an_incident_of_many_targets_lasts_until_the_last_is_back(seed):
    log = Log.of(pings(["home"], HOSTS), 10, HOUR, seed)
    lost = log.during(1200, 1800) | (log.crossing("home>mad") & log.during(1200, 2400))
    incident = log.add(lost, LOST).story().only("loss")
    assert 2400 < incident.ended < 2500
    assert incident.alerts[-2]["links"] == ["home>mad@home"] and incident.firings <= 3


@seeded
@pytest.mark.parametrize("every", [2, 60])
@pytest.mark.parametrize("paths", [pings(HOSTS, HOSTS), GRID], ids=["direct", "topology"])
def test_a_dead_host_is_one_incident_and_so_is_a_dead_prober(paths, every, seed):
    log = Log.of(paths, every, 400 * every, seed)
    labels = {name: getattr(name, "label", name) for name in paths}
    down = log.during(150 * every, 300 * every)
    sends = log.named(lambda name: labels[name].startswith(("lon:", "h4:")))
    answers = log.named(lambda name: labels[name].endswith((":lon", ":h4")))
    silence = log.add(sends & down, UNSENT).story().only("silence")
    assert len(silence.paths) == len({*log.path[sends]}) and silence.reason == "recovered"
    dead = log.add(answers & down, LOST).add(sends & down, UNSENT).story()
    assert dead.only("loss").reason == "recovered"


@seeded
def test_a_silence_is_never_accepted_and_ends_when_its_route_expires(seed):
    log = Log.of(pings(["home"], HOSTS), 60, 30 * HOUR, seed)
    log = log.add(log.crossing("home>mad") & log.during(HOUR), UNSENT)
    assert log.story().only("silence").reason is None
    incident = log.story(expire=20 * HOUR).only("silence")
    assert incident.reason == "removed" and incident.ended > 21 * HOUR


def test_an_alert_carries_its_case():
    log = Log.of(fan(3), 5, 2000, 0, noise=0.1)
    incident = log.add(log.crossing("leaf1") & log.during(1000, 1500), 25).story().only("delay")
    firing, resolved = incident.alerts
    about = pytest.approx(20.2, abs=0.4), pytest.approx(45.2, abs=0.4)
    assert (firing["paths"], firing["before"], firing["now"]) == (["to1"], *about)
    assert 1000 < firing["began"] - START < 1006
    assert firing["hurt"] == [{"path": "to1", "before": about[0], "now": about[1]}]
    assert firing["healthy"] == [{"path": "to0", "before": about[0], "now": about[0]}]
    assert resolved["now"] == about[0]
    schemas.assert_valid("alert", incident.alerts)


def test_a_snapshot_shows_an_incident_with_its_size_now_and_its_peak():
    log = Log.of(TRIANGLE, 5, HOUR, 0)
    story = log.add(log.crossing("b") & log.during(1000), np.where(log.t < 2000, 60, 20)).story()
    sizes = {"change": pytest.approx(20, abs=1), "peak": pytest.approx(60, abs=1)}
    assert snapshot_of(story.engine)["alerts"] == [story.alerts[-1] | sizes]


def test_an_incident_that_is_held_open_does_not_keep_its_size():
    log = Log.of(TRIANGLE, 2, 1600, 0)
    flaps = log.crossing("a") & log.during(600, 1400) & (log.t % 300 < 60)
    (held,) = snapshot_of(log.add(flaps, 30).story().engine)["alerts"]
    assert held["change"] < 1 and held["peak"] == pytest.approx(30, abs=2)


def failover(extra):
    records = []
    for second in range(600):
        where = {"source": "lon", "target": "ams", "ts": START + second}
        if second in (0, 200, 400):
            records.append(where | {"route": ["in", "spare" if second == 200 else "main"]})
        records.append(where | {"delay_ms": 10 + second % 3 / 10 + extra * (200 <= second < 400)})
    engine = Engine(Topology(), Settings(), "net")
    return Story(engine.apply(batch_of(records)).alerts, engine)


def test_a_failover_to_a_slower_way_is_told_with_the_reroute():
    incident = failover(extra=30).only("delay", [])
    assert incident.paths == incident.first["rerouted"] == ["lon:ams"]
    assert incident.change == pytest.approx(30, abs=0.5) and incident.fired < 215
    assert (incident.ended, incident.reason) == (400, "rerouted")
    assert failover(extra=2) == failover(extra=-5) == []


@seeded
def test_restarts_and_batches_change_no_alert(seed):
    log = Log.of(GRID | pings(["home"], HOSTS), 5, HOUR, seed)
    log = log.add(log.crossing("1-4") & log.during(600, 3000) & (log.t % 400 < 100), LOST)
    log = log.add(log.crossing("h7") & log.during(900, 2000), log.levels(200, 10, 90))
    log = log.add(log.named(lambda name: not isinstance(name, str)) & log.during(1000, 1500), 40)
    log = log.misdate(log.named("h1:h2".__eq__) & log.during(700), -600)
    log = log.add(log.crossing("h2") & log.during(2000, 2500), UNSENT)
    whole, cut = log.story(), log.story(pieces=37)
    assert {incident.kind for incident in whole} == {"delay", "loss", "silence"}
    assert orjson.dumps(cut.alerts) == orjson.dumps(whole.alerts)


def test_pauses_that_grow_stay_within_the_hold():
    log, starts = Log.of(ONE, 1, HOUR, 0, loss=0), [300, 330, 360, 400, 640]
    down = np.any([log.during(start, start + 10) for start in starts], axis=0)
    assert len(log.add(down, LOST).story()) == 3


@TROUBLES
def test_a_moment_s_calm_does_not_end_an_incident(kind, extra):
    log = Log.of(ONE, 0.1, 400, 0, loss=0)
    assert log.add(log.during(200) & ~log.during(300, 303), extra).story().only(kind).reason is None


@pytest.mark.parametrize("broken", [None, 60])
def test_a_fault_under_a_flapping_route_is_no_flood(broken):
    records = []
    for turn in range(1200):
        where = {"source": "lon", "target": "ams", "ts": START + 10 * turn}
        if turn % 8 == 0:
            records.append(where | {"route": ["in", "left" if turn % 16 else "right"]})
        records.append(where | {"delay_ms": broken if turn > 500 else 20 + turn % 3 / 10})
    engine = Engine(Topology(), Settings(), "net")
    assert 1 <= len(Story(engine.apply(batch_of(records)).alerts, engine)) <= 4


def traced(*spells):
    """Each spell is a count of traces, and each segment's delay in them."""
    traces = [segments for count, segments in spells for _ in range(count)]
    records = [
        {"links": [link], "ts": START + 30 * turn, "delay_ms": ms and ms + turn % 3 / 10}
        for turn, segments in enumerate(traces)
        for link, ms in segments.items()
    ]
    engine = Engine(Topology(), Settings(), "net")
    return Story(engine.apply(batch_of(records)).alerts, engine)


@pytest.mark.parametrize("broken", [{"a>b": 40, "b>c": 3}, {"a>b": None}], ids=["slow", "cut"])
def test_an_incident_ends_when_traces_go_another_way(broken):
    well, round_it = {"s>a": 1, "a>b": 2, "b>c": 3}, {"s>a": 1, "a>x": 2, "x>c": 3}
    (incident,) = traced((100, well), (30, {"s>a": 1} | broken), (30, round_it))
    assert (incident.links, incident.reason) == (["a>b"], "rerouted")


def test_a_corrected_way_back_is_no_reroute_and_a_hurt_path_is_not_healthy():
    records = [{"source": "a", "target": "b", "way_out": ["ab"], "ts": START}]
    for second in range(80):
        if second == 2:
            records.append({"source": "b", "target": "a", "way_out": ["ba"], "ts": START + second})
        delay = 10 + second % 3 / 10 + 30 * (second > 40)
        for ends in ("ab", "ba")[: 1 + (second >= 2)]:
            records.append(ping(*ends, delay, START + second))
    (alert,) = Engine(Topology(), Settings(), "net").apply(batch_of(records)).alerts
    assert (alert["paths"], alert["rerouted"], alert["healthy"]) == (["a:b", "b:a"], [], [])


@pytest.mark.parametrize(("kind", "extra"), [("loss", None), ("delay", 20)])
def test_a_sick_spine_is_one_incident_on_that_device(kind, extra):
    fabric = Fabric(spines=3, leaves=3)
    engine = Engine(Topology(), Settings(), "net", inventory=fabric.inventory())
    sick = {("s2", leaf): extra for leaf in ("l1", "l2", "l3")}
    records = fabric.log(0, 60) + fabric.log(60, 90, sick) + fabric.log(90, 120)
    incident = Story(engine.apply(batch_of(records)).alerts, engine).only(kind)
    assert incident.first["device"] == "s2" and incident.reason == "recovered"
    assert all("s2" in (place["from"], place["to"]) for place in incident.first["places"])


def test_devices_that_fail_in_turn_are_not_one_that_flaps():
    fabric = Fabric(spines=3, leaves=3)
    engine = Engine(Topology(), Settings(), "net", inventory=fabric.inventory())
    spines, leaves, records = ("s1", "s2", "s3"), ("l1", "l2", "l3"), fabric.log(0, 60)
    for turn, device in enumerate(["s2", "l1", "s1"]):
        others = leaves if device in spines else spines
        sick = {way: 20 for other in others for way in ((device, other), (other, device))}
        start = 60 + 60 * turn
        records += fabric.log(start, start + 30, sick) + fabric.log(start + 30, start + 60)
    story = Story(engine.apply(batch_of(records)).alerts, engine)
    assert [incident.reason for incident in story] == ["recovered"] * 3


def test_a_one_way_fault_has_its_direction():
    fabric = Fabric(spines=3, leaves=3)
    engine = Engine(Topology(), Settings(), "net", inventory=fabric.inventory())
    records = fabric.log(0, 60) + fabric.log(60, 80, {("l1", "s3"): 20})
    (alert,) = engine.apply(batch_of(records)).alerts
    assert (alert["from"], alert["to"], alert.get("device")) == ("l1", "s3", None)


def test_two_sites_that_drift_apart_are_one_incident():
    site = {f"{name}{n}": name for name in ("ams", "fra", "lon") for n in range(3)}
    log = Log.of(pings(site, site), 5, 1200, 0)
    apart = log.named(lambda pair: {site[pair.source], site[pair.target]} == {"ams", "lon"})
    inventory = Inventory(labels={host: {"site": name} for host, name in site.items()})
    engine = Engine(Topology(), Settings(), "net", inventory=inventory)
    (alert,) = engine.apply(log.add(apart & log.during(600), 20).batch()).alerts
    assert alert["scope"] == "site ams and site lon" and len(alert["paths"]) == 18


def test_a_silence_names_who_is_silent_now():
    log = Log.of(pings(["a", "b", "c"], ["t.example"]), 5, 2000, 0)
    quiet = log.crossing("a>t.example") & log.during(500, 900)
    quiet |= log.crossing("b>t.example") & log.during(500)
    incident = log.add(quiet, UNSENT).story().only("silence")
    assert (len(incident.paths), incident.alerts[-1]["paths"]) == (2, ["b>t.example"])


def test_a_fault_just_after_a_drain_is_found_on_the_new_routes():
    fabric = Fabric(spines=3, leaves=3)
    engine = Engine(Topology(), Settings(), "net", inventory=fabric.inventory())
    records = fabric.log(0, 60)
    fabric.drained.add("s3")
    records += fabric.log(60, 66) + fabric.log(66, 80, {("l1", "s1"): 20})
    (alert,) = engine.apply(batch_of(records)).alerts
    assert (alert["from"], alert["to"]) == ("l1", "s1")
