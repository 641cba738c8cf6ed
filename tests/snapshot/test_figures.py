"""Figures under spikes, passing faults, wandering load and dead routes."""

import numpy as np
import pytest

from pipeline import Estimator, InputError, Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.views.numbers import figure
from pipeline.views.table import link_marks, render
from tests.samples import HEALTHY, rounds
from tests.support import ROOT, batch_of, by_link, engine_after, snapshot_of


def after(records, **settings):
    return snapshot_of(engine_after([batch_of(records)], **settings))


def after_losses(**routes):
    """Each route has (lost, sent)."""
    return after(
        {"links": list(route), "delay_ms": None if n < lost else 5}
        for route, (lost, sent) in routes.items()
        for n in range(sent)
    )


@pytest.mark.parametrize("count", [1, 2, 10, 11, 500, 2_000_000])
def test_a_lone_links_median_is_that_of_its_samples(count):
    delays = np.random.default_rng(0).exponential(1, count)
    batch = batch_of([{"links": ["a"], "delay_ms": 1}])[np.zeros(count, int)]
    batch.value[:] = delays
    (link,) = snapshot_of(engine_after([batch]))["links"]
    tolerance = 1e-6 if count <= 11 else 3 / count**0.5
    assert link["median"] == pytest.approx(np.median(delays), abs=tolerance)


@pytest.mark.parametrize("start", [0, 700, 1800])
def test_medians_ignore_a_fault_in_a_tenth_of_the_log(start):
    snapshot = after(rounds(2000, lambda n: 900 * (start <= n < start + 200)))
    assert by_link(snapshot, "median") == pytest.approx(HEALTHY, abs=0.3)
    assert by_link(snapshot)["b"] == pytest.approx(95, abs=0.1)


def test_the_normal_stands_still_under_a_fault_and_groups_have_it_too():
    (group,) = after(rounds(500, lambda n: 20 * (n >= 400), routes=lambda n: ["ab"]))["groups"]
    figures = [group[field] for field in ("median", "normal", "current", "recent_loss")]
    assert figures == pytest.approx([7, 7, 27, 0], abs=0.5)


def test_error_bars_hold_when_load_wanders():
    rng, estimator = np.random.default_rng(0), Estimator()
    load = np.repeat(rng.normal(10, 1, (40, 200)), 10, axis=0)  # ten samples at each level
    estimator.update([[f"link{i}"] for i in range(200)] * len(load), load.ravel())
    links = estimator.snapshot()["links"]
    assert np.mean([abs(link["mean"] - 10) < 1.96 * link["stderr"] for link in links]) > 0.9
    assert np.median([link["stderr"] for link in links]) < 1.6 / 40**0.5


@pytest.mark.parametrize("survivors", [0, 1])
def test_a_dead_link_takes_all_the_loss(survivors):
    snapshot = after_losses(ab=(1000 - survivors, 1000), bc=(100 - survivors, 100), ac=(0, 1000))
    expected = pytest.approx({"a": 0, "b": 1, "c": 0}, abs=0.01 * survivors)
    assert by_link(snapshot, "loss") == expected and not snapshot["unplaced_loss"]


def test_loss_that_cannot_be_placed_is_shown_as_such():
    snapshot = after_losses(ab=(100, 100), bc=(100, 100), ac=(100, 100), d=(0, 100))
    assert by_link(snapshot, "loss") == {"a": None, "b": None, "c": None, "d": 0}
    assert [path["loss"] for path in snapshot["unplaced_loss"]] == [1, 1, 1]
    assert render(snapshot | {"alerts": []}).plain.count("loss not placed") == 3


def test_a_dead_link_is_found_though_the_routes_do_not_determine_it():
    snapshot = after_losses(ab=(100, 100), ac=(0, 100))
    for field in ("loss", "recent_loss"):
        assert by_link(snapshot, field) == {"a": None, "b": 1, "c": None}
    assert not snapshot["unplaced_loss"]


@pytest.mark.parametrize("one_in", [3, 5, 10])
def test_one_routes_own_loss_is_no_links_recent_loss(one_in):
    records = rounds(1000)
    for record in records[:: 3 * one_in]:
        record["delay_ms"] = None
    snapshot = after(records)
    assert by_link(snapshot, "recent_loss") == {"a": 0, "b": 0, "c": 0}
    assert [path["path"] for path in snapshot["unplaced_loss"]] == ["a|b"]

    later = [r | {"ts": r["ts"] + 1000} for r in rounds(200)]
    for record in later[0::6] + later[1::6]:  # b now loses every other probe
        record["delay_ms"] = None
    recent = by_link(after(records + later), "recent_loss")
    assert recent == pytest.approx({"a": 0, "b": 0.5, "c": 0}, abs=0.02)


@pytest.mark.parametrize(("start", "recent"), [(0, 0), (500, 1)])
def test_recent_loss_follows_an_outage(start, recent):
    records = rounds(1000)
    for record in records[3 * start : 3 * (start + 500)]:
        if "b" in record["links"]:
            record["delay_ms"] = None
    snapshot = after(records)
    assert by_link(snapshot, "loss") == pytest.approx({"a": 0, "b": 0.5, "c": 0})
    assert by_link(snapshot, "recent_loss") == pytest.approx({"a": 0, "b": recent, "c": 0})


def test_current_forgets_by_the_routes_rhythm_unless_a_memory_is_given():
    fast = rounds(3000, lambda n: 20 * (n >= 2900), period=0.1)
    assert by_link(after(fast), "current")["b"] == pytest.approx(25, abs=0.5)
    assert by_link(after(fast, memory=60), "current")["b"] == pytest.approx(8, abs=0.5)
    slow = rounds(100, lambda n: (-1) ** n, period=300, noise=0)
    assert by_link(after(slow), "current")["b"] == pytest.approx(5, abs=0.2)
    assert by_link(after(slow, memory=60), "current")["b"] == pytest.approx(4, abs=0.2)
    assert Settings().memory == 60


def test_a_fault_that_one_route_missed_is_no_misfit():
    def routes(n):
        return ["ab", "bc", "ac", "a", *(["b"] if n >= 1000 else [])]

    fit = after(rounds(2000, lambda n: 50 * (200 <= n < 600), routes=routes))["fit"]
    assert fit["misfit"] > 3 and not fit["paths"]


@pytest.mark.parametrize(("excess", "named"), [(0.015, False), (1, True)])
def test_microseconds_are_no_misfit(excess, named):
    delays = {"a": 0.05, "b": 0.05, "ab": 0.1 + excess}
    records = [{"links": list(route), "delay_ms": ms} for route, ms in delays.items()]
    assert bool(after(records * 20)["fit"]["paths"]) == named


def test_marks_and_digits():
    link = {"samples": 9, "identifiable": True, "mean": -1}
    assert [link_marks(link | {"stderr": error}) for error in (1, 0.1)] == [[], ["negative"]]
    assert [figure(x) for x in (0.00042, 0.25, 3e-9, 0)] == ["0.00042", "0.250", "3.0e-09", "0"]


@pytest.mark.parametrize("weight", [1e4, 1e-4])
def test_moments_that_would_overflow_are_refused(weight):
    with pytest.raises(InputError, match="--moments 50 is too high"):
        Estimator(Topology({"p": {"a": weight}}), Settings(moments=50))


def test_an_older_state_has_new_figures_only_once_it_has_their_data():
    stored = ROOT / "tests/stored"
    saved = state.decode((stored / "state-1.bin").read_bytes())
    engine = Engine(Topology.load(stored / "topology-1.json"), Settings(moments=2), "net", saved)
    unknown = dict.fromkeys("abcd")
    for paths, medians in [({}, {}), ({"p": 7}, {}), ({"p": 7, "q": 8, "r": 5}, HEALTHY)]:
        records = [{"path": path, "delay_ms": delay} for path, delay in paths.items()]
        engine.apply(batch_of(records * 10))
        snapshot = snapshot_of(engine)
        assert by_link(snapshot, "median") == pytest.approx(unknown | medians)
        cleared = medians or "ab" * len(paths)  # p alone shows that its two links lose nothing
        assert by_link(snapshot, "recent_loss") == unknown | dict.fromkeys(cleared, 0)
