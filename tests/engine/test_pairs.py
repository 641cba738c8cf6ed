"""Probes that give only their two ends find their routes."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import Estimator, InputError, Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.records import limits
from pipeline.records.encoding import encode_records
from tests.samples import ping
from tests.support import (
    ROOT,
    assert_same_state,
    batch_of,
    by_link,
    engine_after,
    json_lines,
    real_data,
    replay,
    sak,
    snapshot_of,
)

STAR = {"lon:ams": ["a", "b"], "ams:fra": ["b", "c"], "lon:fra": ["a", "c"]}
ALIASES = {"lon": ["192.0.2.1", "lon.example.net"], "fra": ["2001:db8::3"]}
TRUTH = {"a": 2, "b": 5, "c": 3}


def way_out(source, target, links, ts=None, **more):
    return {"source": source, "target": target, "way_out": links.split(), "ts": ts, **more}


def routes_after(records, topology=None, **chosen):
    return engine_after([batch_of(records)], topology, **chosen).freeze().routes


def test_a_topology_serves_both_directions_and_every_alias():
    pings = [
        ping("LON.example.net.", "ams", 7),
        ping("2001:DB8:0::3", "ams", 8),
        ping("fra", "::ffff:192.0.2.1", 5),
    ]
    columns = {field: [each[field] for each in pings] for field in pings[0]}
    for records in (pings, [columns]):
        engine = engine_after([batch_of(records)], Topology(STAR, aliases=ALIASES))
        assert by_link(snapshot_of(engine)) == pytest.approx(TRUTH)


def test_a_way_back_of_its_own_wins():
    engine = engine_after([batch_of([ping("b", "a", 4)])], Topology({"a:b": ["x"], "b:a": ["y"]}))
    assert by_link(snapshot_of(engine), "samples") == {"x": 0, "y": 1}


def test_an_alias_cannot_name_two_nodes():
    with pytest.raises(InputError, match="names both 'lon' and 'ams'"):
        Topology(STAR, aliases={"lon": ["192.0.2.1"], "ams": ["192.0.2.1"]})


def test_a_pair_that_the_topology_lacks_is_a_direct_link_with_one_warning(caplog):
    estimator = Estimator(Topology(STAR))
    for _ in range(3):
        estimator.apply(ping("lon", "amss", 7))
    assert by_link(estimator.snapshot())["lon>amss@lon"] == 7
    (warning,) = caplog.messages
    assert "no path from 'lon' to 'amss'" in warning and "did you mean 'ams'" in warning


def test_a_topology_of_the_first_release_resolves_pairs(write):
    table = write("source,target,rtt\nVienna,London,20\nLondon,Vienna,22\n", "pings.csv")
    paths = {"London:Vienna": ["London--Paris", "Paris--Vienna"]}
    snapshot = replay(table, "--topology", write(json.dumps({"paths": paths}), "net.json"))
    assert [group["sum"] for group in snapshot["groups"]] == [pytest.approx(21)]


def test_a_graph_gives_what_the_topology_made_from_it_gives(write, tmp_path):
    graph, made = ROOT / "examples/graph.gml", tmp_path / "net.json"
    rows = "London,Vienna,20\nMarseille,London,15\nVienna,Marseille,25\n"
    table = write("source,target,rtt\n" + rows, "pings.csv")
    sak(
        "topology", graph, "--monitors", "London,Vienna,Marseille", "--round-trip", "--output", made
    )
    direct = by_link(replay(table, "--topology", graph))
    assert direct == pytest.approx(by_link(replay(table, "--topology", made)))
    assert direct["London--Paris"] == pytest.approx(5)


def test_equally_short_routes_are_said(write, caplog):
    square = write("a b 0.1\nb c 0.2\na d 0.15\nd c 0.15\n", "square.txt")
    replay(
        write("source,target,delay_ms\na,b,1\na,c,2\na,c,2\n", "pings.csv"), "--topology", square
    )
    (warning,) = caplog.messages
    assert "'a' and 'c' have several equally short routes" in warning
    caplog.clear()
    sak("topology", square, "--monitors", "a,c")
    assert "several equally short routes" in caplog.text


def test_the_topology_comes_before_an_announced_route_and_that_before_a_direct_link():
    route = {"source": "lon", "route": ["x", "y"]}
    records = [ping("lon", "far", 1), route | {"target": "far"}, route | {"target": "ams"}]
    records += [ping("lon", "far", 1), ping("lon", "ams", 1)]
    engine = engine_after([batch_of(records)], Topology({"lon:ams": ["a"]}))
    assert by_link(snapshot_of(engine), "samples") == {"a": 1, "lon>far@lon": 1, "x": 1, "y": 1}


def test_a_round_trip_is_the_way_out_and_the_same_flow_s_way_back():
    there, back = {"addresses": ["10.0.1.2", "10.0.2.2"]}, {"addresses": ["10.0.2.2", "10.0.1.2"]}
    records = [
        way_out("a", "10.0.2.2", "out0", **there),
        way_out("a", "10.0.2.2", "out1", flow=1, **there),
        way_out("b", "10.0.1.2", "back1", flow=1, **back),
        way_out("b", "10.0.1.2", "back0", **back),
        ping("a", "10.0.2.2", 1),
        ping("a", "10.0.2.2", 1, flow=1),
    ]
    assert routes_after(records) == [("out0", "back0"), ("out1", "back1")]


def test_an_assumed_way_back_uses_the_cables_that_other_probers_have_shown():
    records = [
        way_out("a", "b", "10.0.1.1 10.0.2.2"),
        way_out("b", "a", "10.0.2.1 10.0.1.2"),
        way_out("a", "printer", "10.0.1.1 10.0.3.2"),
        ping("a", "printer", 1),
    ]
    assert routes_after(records) == [("10.0.1.1", "10.0.3.2", "back from 10.0.3.2", "10.0.1.2")]


def test_a_reroute_leaves_no_second_name_for_a_cable_whose_far_end_is_known():
    records = [
        way_out("a", "printer", "10.0.1.1 10.0.3.2"),
        ping("a", "printer", 1),
        way_out("a", "b", "10.0.1.1 10.0.2.2"),
        way_out("b", "a", "10.0.2.1 10.0.1.2"),
        way_out("a", "printer", "10.0.1.1 10.0.4.2"),
        ping("a", "printer", 1),
    ]
    assert routes_after(records) == [
        ("10.0.1.1", printer, f"back from {printer}", "10.0.1.2")
        for printer in ("10.0.3.2", "10.0.4.2")
    ]


def test_routes_that_no_probe_took_are_forgotten():
    """Between the two ends' announcements, a route is half a guess."""
    steps = [("a", "b", "ab"), ("b", "a", "ba"), ("a", "b", "ac cb"), ("b", "a", "bc ca")]
    records = []
    for index, step in enumerate(steps):
        records += [way_out(*step, ts=1e9 + index), ping("a", "b", 1, 1e9 + index)]
    assert routes_after(records) == [("ab", "ba"), ("ac", "cb", "bc", "ca")]


def story_of(delay, reroute_at):
    records = []
    for second in range(400):
        if second in (0, reroute_at):
            route = ["in", "new" if second else "old"]
            records.append({"source": "a", "target": "b", "route": route, "ts": 1e9 + second})
        records += [ping("a", "b", delay(second), 1e9 + second)]
        records += [{"links": ["in"], "delay_ms": 1, "ts": 1e9 + second}]
    alerts = Engine(Topology(), Settings(), "net").apply(batch_of(records)).alerts
    return [(alert["kind"], alert["links"], alert.get("reason")) for alert in alerts]


def test_a_route_that_was_left_is_not_silent():
    assert story_of(lambda second: 5, reroute_at=100) == []


def test_a_cut_that_is_routed_around_ends_as_rerouted():
    story = story_of(lambda second: None if 70 < second < 100 else 5, reroute_at=100)
    assert story == [("loss", ["old"], None), ("loss", ["old"], "rerouted")]


def test_announced_routes_expire():
    records = [{"source": "a", "target": "b", "route": ["x"], "ts": 1e9}]
    records += [ping("a", "b", 1, 1e9 + second) for second in range(150)]
    engine = engine_after([batch_of(records)], expire=100)
    samples = by_link(snapshot_of(engine), "samples")
    assert 100 <= samples["x"] < 110 and samples["a>b@a"] == 150 - samples["x"]


def test_past_the_limit_samples_are_refused_and_no_link_is_invented(monkeypatch):
    monkeypatch.setattr(limits, "ANNOUNCED_ROUTES", 2)
    records = [{"source": "a", "target": name, "route": [name]} for name in "xyxz"]
    engine = Engine(Topology(), Settings(), "net")
    outcome = engine.apply(batch_of(records + [ping("a", name, 1) for name in "xyz"]))
    ((_, causes),) = outcome.refused
    assert list(causes.values()) == ["the network is at its limit of 2 announced routes"]
    snapshot = snapshot_of(engine)
    assert (by_link(snapshot, "samples"), snapshot["rejected"]) == ({"x": 1, "y": 1}, 1)


def changing_mesh(seed):
    rng = np.random.default_rng(seed)
    for second in range(400):
        source, target = rng.choice(4, 2, replace=False).tolist()
        ends, flow = (f"h{source}", f"h{target}"), int(rng.integers(2))
        if rng.random() < 0.2:
            links = " ".join(f"10.0.0.{hop}" for hop in rng.integers(4, size=2))
            addresses = [f"10.1.0.{source}", f"10.1.0.{target}"]
            yield way_out(*ends, links, 1e9 + second, flow=flow, addresses=addresses)
        else:
            yield ping(*ends, rng.normal(10), 1e9 + second, flow=flow)


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), cuts=st.lists(st.integers(0, 400), max_size=8))
def test_encoding_batches_and_restarts_change_no_route(seed, cuts):
    records, chosen, topology = list(changing_mesh(seed)), Settings(expire=120), Topology()
    whole = engine_after([batch_of(records)], expire=120)
    engine, start = Engine(topology, chosen, "net"), 0
    for stop in [*sorted(cuts), len(records)]:
        sent = encode_records(batch_of(records[start:stop]), 1 + 6 * (stop % 2))
        engine.apply(batch_of([json.loads(payload) for payload, _ in sent]))
        engine = Engine(topology, chosen, "net", state.decode(state.encode(engine.freeze())))
        start = stop
    assert whole.freeze().announced_json()["routes"]
    assert_same_state(engine.freeze(), whole.freeze())


@pytest.mark.parametrize("pinged", [range(0), range(200), range(600)])
def test_whole_routes_take_effect_as_they_would_one_record_at_a_time(pinged):
    rng, records = np.random.default_rng(0), []
    for second in range(600):
        target, links = f"h{rng.integers(3)}", list("abc"[rng.integers(3) : rng.integers(3) + 3])
        if rng.random() < 0.3:
            records.append({"source": "s", "target": target, "route": links, "ts": 1e9 + second})
        elif second in pinged and rng.random() < 0.1:
            records.append(ping("s", target, rng.normal(10), 1e9 + second))
        else:
            records.append({"links": links[:1], "delay_ms": rng.normal(3), "ts": 1e9 + second})
    together = engine_after(batch_of(records[n : n + 100]) for n in range(0, 600, 100))
    singly = engine_after(batch_of([record]) for record in records)
    assert_same_state(together.freeze(), singly.freeze())


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"target": "b", "delay_ms": 1}, "nor source and target"),
        (ping("a", ["b"], 1), "target name must be text"),
        (ping("a", "b", 1, flow=True), "flow must be"),
        (ping(["a"], ["b", "c"], [1]), "ragged"),
        (way_out("a", "b", ""), "no links"),
        (way_out("a", "b", "x", route=["y"]), "both route and way_out"),
        (way_out("a", "b", "x", addresses="ab"), "list of two"),
    ],
)
def test_a_bad_record_names_its_cause(record, cause):
    with pytest.raises(InputError, match=cause):
        batch_of([record])


def test_beside_a_path_the_ends_may_hold_anything():
    record = {"path": ["lon:ams"], "delay_ms": [7], "source": {"rack": 4}, "route": "any"}
    assert snapshot_of(engine_after([batch_of([record])], Topology(STAR)))["samples"] == 1


def fping_log(target, delay):
    line = "[{}.0] {} : [{}], 64 bytes, {} ms (1 avg, 0% loss)\n"
    return "".join(line.format(1_700_000_000 + n, target, n, delay) for n in range(3))


def test_each_file_is_its_own_prober_when_asked(write, caplog):
    logs = write(fping_log("ams", 7), "lon.fping.txt"), write(fping_log("ams", 8), "10.0.0.3.log")
    assert by_link(replay(*logs)) == {"local>ams@local": 7.5}
    assert "--source '{file}'" in caplog.text
    caplog.clear()
    named = by_link(replay(*logs, "--source", "{file}"))
    assert named == {"lon>ams@lon": 7, "10.0.0.3>ams@10.0.0.3": 8} and not caplog.text


def test_logs_that_follow_each_other_get_no_warning(write, caplog):
    later = fping_log("ams", 8).replace("[1700", "[1701")
    assert replay(write(fping_log("ams", 7), "one"), write(later, "two"))["samples"] == 6
    assert not caplog.text


def test_a_shared_range_is_one_network_and_a_trace_routes_a_table_s_pings(write):
    trace = (
        "1600000000\ntraceroute to 10.0.9.9 (10.0.9.9), 30 hops max\n"
        " 1  192.168.1.1  1.0 ms\n 2  10.0.0.1  3.0 ms\n 3  10.0.9.9  7.0 ms\n"
    )
    table = write("ts,target,rtt\n1700000000,10.0.9.9,7\n", "a.csv")
    files = write(trace, "a.trace"), write(trace, "b.trace"), table
    snapshot = replay(*files, "--source", "{file}", "--shared-range", "10.0.0.0/8")
    assert by_link(snapshot, "samples") == {
        "a>192.168.1.1@a": 2,
        "192.168.1.1@a>10.0.0.1": 2,
        "b>192.168.1.1@b": 1,
        "192.168.1.1@b>10.0.0.1": 1,
        "10.0.0.1>10.0.9.9": 3,
    }


def test_saved_announcements_replay_and_are_no_losses(write):
    records = [way_out("a", "b", "x"), way_out("b", "a", "y"), ping("a", "b", 3.0)]
    ran = sak("replay", "--json", write(json_lines(records)))
    assert ran.records[0]["groups"][0]["links"] == ["x", "y"]
    assert "1 result: 1 applied, 0 lost" in ran.err


LAB_HOSTS = ["10.77.2.2", "10.77.5.2", "10.77.7.2", "10.77.9.2", "10.77.10.2"]
LAB_FAULTS = [("delay", 1797740509), ("loss", 1797740564), ("loss", 1797740620)]


def lab_incidents(tmp_path, *arguments):
    replay(*arguments, "--alerts", tmp_path / "alerts")
    incidents = {}
    for alert in map(json.loads, (tmp_path / "alerts").read_text().splitlines()):
        incidents.setdefault(alert["id"], []).append(alert)
    return list(incidents.values())


@pytest.mark.parametrize("logs", ["mesh", "fping"])
def test_recorded_pings_name_the_three_faults(logs, tmp_path):
    lab, topology = real_data("lab"), tmp_path / "net.json"
    if logs == "mesh":
        arguments = [lab / "mesh.csv.xz", "--topology", lab / "graph.txt"]
    else:
        made = sak("topology", lab / "graph.txt", "--monitors", "h0,h1,h2,h3,h4").records[0]
        aliases = {f"h{n}": [address, f"fping-h{n}"] for n, address in enumerate(LAB_HOSTS)}
        topology.write_text(json.dumps(made | {"aliases": aliases}))
        arguments = [*lab.glob("fping*"), "--source", "{file}", "--topology", topology]
    incidents = lab_incidents(tmp_path, *arguments)
    assert [first["links"] for first, *_ in incidents] == [["r1--r4"], ["r1--r2"], ["r3--r4"]]
    for (first, *_, last), (kind, began) in zip(incidents, LAB_FAULTS, strict=True):
        assert (first["kind"], last["reason"]) == (kind, "recovered")
        assert began < first["ts"] < began + 15
