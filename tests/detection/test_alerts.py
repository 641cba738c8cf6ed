"""Following change, and naming the link at fault."""

import json

import numpy as np
import pytest

from benchmarks import detection
from pipeline import Estimator, Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from producers.simulation.faults import Fault
from producers.simulation.networks import city_network, paper_network
from producers.simulation.simulator import Scenario, Simulator
from tests.samples import probes, story, triangle
from tests.support import batch_of, by_link, real_data, sak, snapshot_of


def alerts_from(records, restart_every=None, topology=None, **settings):
    chosen, topology = Settings(**settings), topology or Topology()
    engine, alerts, size = Engine(topology, chosen, "net"), [], restart_every or len(records)
    for start in range(0, len(records), size):
        alerts += engine.apply(batch_of(records[start : start + size])).alerts
        engine = Engine(topology, chosen, "net", state.decode(state.encode(engine.freeze())))
    return alerts


def current_of(records, **settings):
    estimator = Estimator(settings=Settings(**settings))
    for record in records:
        estimator.apply(record)
    return by_link(estimator.snapshot(), "current")


@pytest.mark.parametrize(("memory", "share"), [(10, 1.0), (100, 1 - np.exp(-1))])
def test_current_follows_a_step_as_its_memory_says(memory, share):
    records = probes(lambda n: triangle(b=5 + 20 * (n >= 1000)), 1100, noise=0.1)
    assert current_of(records, memory=memory) == pytest.approx(
        {"a": 2, "b": 5 + 20 * share, "c": 3}, abs=0.3
    )


@pytest.mark.parametrize("period", [1, 600])
def test_current_shrugs_off_a_spike(period):
    records = probes(lambda n: {"a": 10 + 5000 * (n == 99)}, 100, period, noise=0.1)
    assert current_of(records)["a"] == pytest.approx(10, abs=0.6)


def test_a_link_that_is_no_longer_measured_has_no_current_value():
    records = probes(lambda n: {"a": 1} | ({"b": 2} if n < 50 else {}), 300)
    assert current_of(records)["b"] is None


def test_one_firing_and_one_resolved():
    firing, resolved = alerts_from(probes(lambda n: triangle(b=5 + 20 * (100 <= n < 400)), 600))
    assert story([firing, resolved]) == [("firing", "delay", ["b"]), ("resolved", "delay", ["b"])]
    assert firing["change"] == pytest.approx(20, abs=1)
    assert 100 < firing["ts"] - 1e9 < 110 and 400 < resolved["ts"] - 1e9 < 410
    assert (resolved["id"], resolved["reason"]) == (firing["id"], "recovered")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("swing", [0, 1.5])
def test_hovering_at_the_threshold_across_restarts(seed, swing):
    def delays(n):
        return triangle(b=5 + (5 + swing * np.sin(n / 15)) * (100 <= n < 2000))

    alerts = alerts_from(probes(delays, 2300, seed=seed), restart_every=700)
    assert story(alerts) == [("firing", "delay", ["b"]), ("resolved", "delay", ["b"])]
    assert alerts[1]["ts"] >= 1e9 + 2000


def test_a_further_rise_is_announced_again_and_a_partial_fall_is_not():
    levels = [0, 10, 30, 15, 0]
    alerts = alerts_from(probes(lambda n: triangle(b=5 + levels[n // 100]), 500))
    assert [alert["state"] for alert in alerts] == ["firing", "firing", "resolved"]
    assert [round(alert["change"] / 5) * 5 for alert in alerts] == [10, 30, 0]
    assert len({alert["id"] for alert in alerts}) == 1


def test_a_lasting_shift_becomes_the_new_normal():
    levels = [0, 10, 10, 10, 25]
    alerts = alerts_from(probes(lambda n: triangle(b=5 + levels[n // 100]), 500), accept_after=200)
    assert [alert.get("reason") for alert in alerts] == [None, "accepted", None]
    assert alerts[1]["ts"] - alerts[0]["ts"] == 200
    assert alerts[2]["change"] == pytest.approx(15, abs=1)


def test_a_lasting_fall_is_no_alert_but_the_rise_back_is():
    alerts = alerts_from(probes(lambda n: {"a": 30 - 15 * (100 <= n < 600)}, 700))
    assert [alert["ts"] > 1e9 + 600 for alert in alerts] == [True]


def test_a_slow_ramp_is_caught():
    assert story(alerts_from(probes(lambda n: triangle(b=5 + max(n - 1000, 0) / 60), 1600)))[0][
        2
    ] == ["b"]


@pytest.mark.parametrize("link", ["3", "4", "7"])
def test_a_fault_is_placed_where_no_mean_is_identifiable(link):
    topology, truth = paper_network()
    scenario = Scenario(rate=10, faults=(Fault(link, 15, start=100),))
    engine = Engine(topology, Settings(), "net")
    alerts = [
        a
        for b in Simulator(topology, truth, scenario).batches(3000)
        for a in engine.apply(b).alerts
    ]
    assert story(alerts) == [("firing", "delay", [link])]


def test_links_that_cannot_be_told_apart_are_named_together():
    records = probes(lambda n: {"x|y|z": 9 + 10 * (n > 100), "z": 3}, 200)
    assert story(alerts_from(records)) == [("firing", "delay", ["x", "y"])]


def test_two_faults_at_once_end_apart():
    def delays(n):
        a, b = 2 + 10 * (100 <= n < 200), 5 + 30 * (100 <= n < 300)
        return triangle(a, b) | {"c": 3}

    alerts = story(alerts_from(probes(delays, 400)))
    assert sorted(alerts[:2]) == [("firing", "delay", ["a"]), ("firing", "delay", ["b"])]
    assert alerts[2:] == [("resolved", "delay", ["a"]), ("resolved", "delay", ["b"])]


QUIET = {
    "a small change": lambda n: triangle(b=5 + 3.8 * (n > 100)),
    "spikes": lambda n: triangle(b=5 + 500 * (n % 23 == 22)),
    "warm-up": lambda n: triangle(b=5 + 40 * (n < 4)),
    "a new route": lambda n: triangle() | ({"a|b|far": 300} if n > 100 else {}),
    "a slow router, by prefixes": lambda n: {"a": 1, "a|b": 3 + 30 * (100 < n < 300), "a|b|c": 6},
    "a slow router, by segments": lambda n: {
        "s>a": 1, "a>b": 2 + 30 * (100 < n < 300), "b>c": 3 - 30 * (100 < n < 300),
    },
    "two slow routers": lambda n: {"s>a": 1 + 30 * (n > 100), "a>b": 2, "b>c": 3 - 30 * (n > 100)},
    "a route change": lambda n: {"s>a": 1, "a>b" if n < 150 else "a>c": 2 + 30 * (n >= 150)},
    "a short dip": lambda n: {"a": 20 - 8 * (100 < n < 200)},
}  # fmt: skip


@pytest.mark.parametrize("case", QUIET)
def test_no_alert_for(case):
    assert alerts_from(probes(QUIET[case], 600)) == []


def test_a_segment_that_delays_those_behind_it_is_an_alert():
    records = probes(lambda n: {"s>a": 1, "a>b": 2 + 30 * (n > 100), "b>c": 3}, 200)
    assert story(alerts_from(records)) == [("firing", "delay", ["a>b"])]


def test_traffic_volumes_raise_no_delay_alerts():
    records = [{"links": ["a"], "value": 1e6 * (1 + n // 100), "ts": n} for n in range(300)]
    assert alerts_from(records) == []


@pytest.mark.parametrize("loss", [0.1, 1.0])
def test_loss_is_placed_on_its_link_and_clears(loss):
    topology, truth = city_network()
    scenario = Scenario(rate=100, faults=(Fault("fra-vie", loss=loss, start=100, end=150),))
    engine = Engine(topology, Settings(), "net")
    alerts = [
        a
        for b in Simulator(topology, truth, scenario).batches(25_000)
        for a in engine.apply(b).alerts
    ]
    assert story(alerts) == [("firing", "loss", ["fra-vie"]), ("resolved", "loss", ["fra-vie"])]
    assert alerts[0]["change"] == pytest.approx(loss, abs=0.07)


def test_paths_that_stop_together_are_one_silence():
    records = probes(lambda n: {"c": 3} | ({} if 200 < n < 500 else {"a|b": 7, "b": 5}), 600)
    firing, resolved = alerts_from(records, restart_every=333)
    assert (firing["kind"], firing["paths"], firing["links"]) == (
        "silence",
        ["a|b", "b"],
        ["a", "b"],
    )
    assert 260 < firing["ts"] - 1e9 < 280 and resolved["ts"] == 1e9 + 500


def test_an_outage_of_the_whole_input_is_one_silence():
    alerts = alerts_from(probes(lambda n: {} if 200 < n < 500 else triangle(), 700))
    assert story(alerts) == [("firing", "silence", []), ("resolved", "silence", [])]


def test_a_live_input_is_declared_silent_once():
    records, engine = probes(lambda n: triangle(), 200), Engine(Topology(), Settings(), "net")
    assert engine.note_idle(1000, 5) == []  # it never began
    engine.apply(batch_of(records))
    assert engine.note_idle(30, 5) == []
    assert story(engine.note_idle(90, 5) + engine.note_idle(120, 6)) == [("firing", "silence", [])]
    assert len(snapshot_of(engine)["alerts"]) == 1
    resumed = engine.apply(batch_of([record | {"ts": record["ts"] + 900} for record in records]))
    assert story(resumed.alerts) == [("resolved", "silence", [])]


@pytest.mark.parametrize(("sequence", "rate"), [("iid", 0.05), ("markov", 10)])
def test_irregular_probing_is_not_silence(sequence, rate):
    topology, truth = city_network()
    engine = Engine(topology, Settings(), "net")
    batches = Simulator(topology, truth, Scenario(rate=rate, sequence=sequence)).batches(50_000)
    assert [alert for batch in batches for alert in engine.apply(batch).alerts] == []


def test_an_incident_ends_when_its_link_leaves_the_topology():
    engine = Engine(Topology({"p": ["a"]}), Settings(), "net")
    engine.apply(
        batch_of([{"path": "p", "delay_ms": 1 + 20 * (n > 50), "ts": n} for n in range(99)])
    )
    engine = Engine(Topology({"p": ["b"]}), Settings(), "net", engine.freeze())
    assert [alert["reason"] for alert in engine.note_idle(0, 0)] == ["removed"]


@pytest.mark.parametrize("name", ["geant", "germany50", "europe"])
def test_faults_on_real_graphs_are_named_exactly(name):
    assert detection.share_named(name, 40, faults=1, probes=10, delay=10) >= 0.95
    assert detection.share_named(name, 40, faults=2, probes=10, delay=10) >= 0.85
    assert detection.false_alerts(name, 10**6) == 0


def test_labelled_real_series():
    rises, caught, alerts, justified = sum(
        map(detection.score_series, real_data("rtt-changes").iterdir())
    )
    assert caught >= 0.85 * rises and justified >= 0.6 * alerts


def test_evening_congestion_is_placed_on_the_access_link(tmp_path):
    sak("replay", real_data("mtr/evening-congestion.txt.xz"), "--alerts", tmp_path / "alerts")
    alerts = map(json.loads, (tmp_path / "alerts").read_text().splitlines())
    fired = [alert for alert in alerts if (alert["state"], alert["kind"]) == ("firing", "delay")]
    print([(alert["ts"], alert["links"], alert["change"]) for alert in fired])
    access = [alert["links"][0].startswith("192.168.1.1@monitor1>") for alert in fired]
    # The log has smaller rises further on too, one of them 110 ms with hop 2 at its usual 9.
    assert [on_access for on_access, a in zip(access, fired, strict=True) if a["change"] > 200] == [
        True
    ] * 2


def test_a_wrong_date_neither_ends_an_incident_nor_makes_a_silence():
    records = probes(lambda n: triangle(b=5 + 20 * (n > 200)), 400)
    for index, days in ((900, 1), (901, 40), (1000, 80)):
        records[index]["ts"] += days * 86_400
    assert story(alerts_from(records)) == [("firing", "delay", ["b"])]


def test_an_incident_on_a_group_ends_after_a_new_route_splits_it():
    def delays(n):
        return {"a|b": 10 + 20 * (100 < n < 400)} | ({"a": 5} if n > 200 else {})

    assert [alert["state"] for alert in alerts_from(probes(delays, 500))] == ["firing", "resolved"]


def test_a_short_total_outage_clears_promptly():
    firing, resolved = alerts_from(probes(lambda n: {"a": None if 200 < n < 220 else 1}, 300))
    assert (firing["kind"], resolved["ts"] < 1e9 + 250) == ("loss", True)


def test_noisy_congestion_is_announced_once():
    rng = np.random.default_rng(0)
    records = probes(lambda n: {"a": 10 + (n > 200) * rng.normal(50, 15)}, 3000)
    assert len(alerts_from(records)) == 1


def test_traces_that_stop_short_are_a_silence_at_their_frontier():
    records = probes(lambda n: {"s>a": 1} | ({"a>b": 2, "b>c": 3} if n < 200 else {}), 400)
    assert story(alerts_from(records)) == [("firing", "silence", ["a>b"])]


def test_current_is_unknown_where_only_stale_routes_would_determine_it():
    records = probes(lambda n: {"d": 1} | (triangle() if n < 100 else {"a|b": 27}), 400)
    assert current_of(records) == {"d": pytest.approx(1, abs=0.2), "a": None, "b": None, "c": None}


def test_an_alert_about_many_long_routes_fits_in_a_record():
    routes = {"|".join(f"{'é' * 200}{r}.{hop}" for hop in range(20)): 1 for r in range(300)}
    (alert,) = alerts_from(probes(lambda n: {"on": 1} | (routes if n < 20 else {}), 90, period=30))
    assert len(json.dumps(alert, ensure_ascii=False).encode()) < 400_000
