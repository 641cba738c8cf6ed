"""`current`, `recent_loss` and `down` against the truth, through a fault and after it."""

import numpy as np
import pytest

from pipeline import Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.views.groups import merged_rows
from pipeline.views.table import render
from tests.detection import probers
from tests.network.fabrics import Fabric
from tests.snapshot.support import BEGIN, DELAYS, END, JUST_ENOUGH, SPARE, after, probes
from tests.support import batch_of, by_link, engine_after, snapshot_of

HEALTHY = {link: ms for link, ms in DELAYS.items() if link != "b"}


def after_each_probe(records, spans):
    engine, builder, waiting = engine_after([]), SnapshotBuilder("net"), []
    for record in records:
        waiting.append(record)
        if any(int(record["ts"] - 1e9) in span for span in spans):
            engine.apply(batch_of(waiting))
            waiting = []
            yield builder.snapshot(engine.freeze(), 1)


@pytest.mark.parametrize("routes", [JUST_ENOUGH, SPARE])
@pytest.mark.parametrize("spread", [0, 4])
@pytest.mark.parametrize(("until", "rise"), [(BEGIN + 12, 40), (END + 15, 0)])
def test_current_follows_a_fault_and_its_end(routes, spread, until, rise):
    snapshot = after(routes, lambda rng: rng.normal(40, spread), until)
    current = by_link(snapshot, "current")
    assert current.pop("b") == pytest.approx(5 + rise, abs=3)
    assert current == pytest.approx(HEALTHY, abs=0.3)
    assert snapshot["paths"][0]["current"] == pytest.approx(7 + rise, abs=3)


def test_the_end_of_a_very_uneven_queue_shows():
    current = by_link(after(SPARE, lambda rng: rng.uniform(0, 80), END + 15), "current")
    assert current == pytest.approx(DELAYS, abs=0.5)


@pytest.mark.parametrize("routes", [JUST_ENOUGH, SPARE])
@pytest.mark.parametrize("every", [{}, {"bc": 7}, {"ac": 7}])
def test_no_healthy_link_jumps_while_routes_catch_up(routes, every):
    spans = range(BEGIN, BEGIN + 9), range(END, END + 9)
    for snapshot in after_each_probe(probes(routes, lambda _: 40, END + 9, every), spans):
        current = by_link(snapshot, "current")
        known = {link: current[link] for link in HEALTHY if current[link] is not None}
        assert known == pytest.approx({link: HEALTHY[link] for link in known}, abs=0.5)
        assert every or known.keys() == HEALTHY.keys()


def test_a_given_memory_rules():
    batch = batch_of(probes(["b"], lambda _: 40, BEGIN + 12))
    current = by_link(snapshot_of(engine_after([batch], memory=30)), "current")
    assert current["b"] == pytest.approx(5 + 40 * (1 - np.exp(-11 / 30)), abs=0.5)


@pytest.mark.parametrize("noise", ["normal", "exponential", "lognormal"])
def test_a_healthy_link_is_as_smooth_as_a_moving_average(noise):
    delays = 20 + getattr(np.random.default_rng(0), noise)(size=(400, 300))
    average = delays[0]
    for row in delays:
        average = average + (row - average) / 20
    records = (
        {"links": [[str(link)] for link in range(300)], "ts": [1e9 + second] * 300, "delay_ms": row}
        for second, row in enumerate(delays.tolist())
    )
    current = by_link(snapshot_of(engine_after([batch_of(records)])), "current")
    assert np.std(list(current.values())) < 1.1 * np.std(average)


@pytest.mark.parametrize("routes", [JUST_ENOUGH, SPARE])
@pytest.mark.parametrize("seconds", [12, 900])
def test_a_dead_link_is_down_and_bends_no_other(routes, seconds):
    snapshot = after(routes, lambda _: None, BEGIN + seconds, end=10_000)
    assert by_link(snapshot, "down") == {link: link == "b" for link in DELAYS}
    assert by_link(snapshot, "recent_loss") == dict.fromkeys(HEALTHY, 0) | {"b": 1}
    assert by_link(snapshot, "current") == pytest.approx(HEALTHY | {"b": None}, abs=0.2)
    assert not any(by_link(snapshot, "stale").values())
    for path in snapshot["paths"]:
        is_dead = "b" in path["path"]
        assert (path["down"], path["current"] is None, path["recent_loss"]) == (is_dead,) * 3
    assert "alerting, down" in render(snapshot).plain


@pytest.mark.parametrize("routes", [JUST_ENOUGH, SPARE])
@pytest.mark.parametrize("every", [{}, {"bc": 7}])
def test_no_healthy_link_looks_lossy_as_one_dies_and_comes_back(routes, every):
    spans = range(BEGIN, BEGIN + 9), range(END, END + 12)
    for snapshot in after_each_probe(probes(routes, lambda _: None, END + 12, every), spans):
        loss, down = by_link(snapshot, "recent_loss"), by_link(snapshot, "down")
        assert all((loss[link] or 0) < 0.02 and not down[link] for link in HEALTHY)
    assert (loss["b"], down["b"]) == (0, False)


def test_a_dead_link_that_is_no_longer_probed_is_stale():
    engine = engine_after([batch_of(probes(SPARE, lambda _: None, END))])
    snapshot = SnapshotBuilder("net").snapshot(engine.freeze(), 1, idle=100)
    assert by_link(snapshot, "stale")["b"] and not by_link(snapshot, "down")["b"]


@pytest.mark.parametrize(("until", "share"), [(BEGIN + 25, 0.3), (END + 25, 0), (END + 90, 0)])
def test_partial_loss_shows_at_its_size(until, share):
    loss = by_link(
        after(SPARE, lambda rng: None if rng.random() < 0.3 else 0, until), "recent_loss"
    )
    assert loss.pop("b") == pytest.approx(share, rel=0.3)
    assert max(loss.values()) < 0.01


def test_the_lost_part_of_a_summed_up_run_is_no_outage():
    run = [{"delay_ms": 5, "probes": 90}, {"delay_ms": None, "probes": 10}]
    records = [part | {"links": ["a"], "ts": 1e9 + 60 * n} for n in range(9) for part in run]
    (link,) = snapshot_of(engine_after([batch_of(records)]))["links"]
    assert not link["down"] and link["current"] == 5 and link["recent_loss"] < 0.25


def test_trouble_on_a_hidden_cable_is_put_on_no_host():
    pairs = ["wx", "wy", "wz", "xy", "xz", "yz"]  # w and x are on one switch, y and z on another
    records = [
        {"links": list(pair), "ts": 1e9 + second, "delay_ms": 2 + 20 * is_hurt}
        for second in range(BEGIN + 30)
        for pair in pairs
        for is_hurt in [second >= BEGIN and pair not in ("wx", "yz")]
    ]
    snapshot = snapshot_of(engine_after([batch_of(records)]))
    assert [alert["links"] for alert in snapshot["alerts"]] == [[]]
    assert by_link(snapshot, "current") == pytest.approx(dict.fromkeys("wxyz", 1), abs=0.01)


@pytest.mark.parametrize("harm", [lambda _: 40, lambda _: None])
def test_batches_and_restarts_change_nothing(harm):
    records = list(probes(SPARE, harm, BEGIN + 7))
    engine = engine_after([batch_of(records[:-40])])
    for start in range(len(records) - 40, len(records), 8):
        saved = state.decode(state.encode(engine.freeze()))
        engine = Engine(Topology(), Settings(), "net", saved)
        engine.apply(batch_of(records[start : start + 8]))
    assert snapshot_of(engine) == after(SPARE, harm, BEGIN + 7)


def fabric_rows(shape, harm, **options):
    """The table's rows 12 s into a fault, and the links that alerts name."""
    fabric = Fabric(**shape)
    engine = probers.engine_for(fabric)
    engine.apply(batch_of(probers.probes(fabric, range(72), harm, **options)))
    snapshot = snapshot_of(engine)
    return merged_rows(snapshot), {link for each in snapshot["alerts"] for link in each["links"]}


@pytest.mark.parametrize("shape", [probers.TREE, probers.SHARED])
@pytest.mark.parametrize("hops", [[("l1", "s1")], [("h1a", "l1"), ("l1", "h1a")]])
def test_what_is_down_in_a_fabric_is_what_the_alert_names(shape, hops):
    rows, named = fabric_rows(shape, probers.lossy(*hops, share=1))
    (down,) = [row for row in rows if row["down"]]
    assert named and named <= set(down.get("links", [down["link"]]))
    assert (down["current"], down["recent_loss"]) == (None, 1)
    for row in rows:
        if row["identifiable"] and row is not down:
            assert row["current"] == pytest.approx(row["normal"], abs=0.1)
            assert not row["recent_loss"]


def test_a_cable_that_drops_only_large_packets_is_down_only_for_them():
    harm = probers.lossy(("l1", "s1"), share=1, only=bool)
    rows, _ = fabric_rows(probers.TREE, harm, kinds=({}, {"ip_size": 1500}))
    (down,) = [row["link"] for row in rows if row["down"]]
    assert down.endswith("[size 1500]")
    assert all(row["recent_loss"] == 0 for row in rows if "size" not in row["link"])
