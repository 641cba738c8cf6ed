"""The state depends on the samples and their order, and on nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import InputError, Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.records import limits
from pipeline.records.settings import METHODS
from pipeline.snapshot.builder import SnapshotBuilder
from tests.support import (
    TRIANGLE,
    assert_same_state,
    batch_of,
    by_link,
    engine_after,
    lasting_figures,
    snapshot_of,
)

TOPOLOGY = Topology({"p": ["a", "b"], "q": {"b": 0.5, "c": 2}}, {"a": 3})


def eventful_stream(seed):
    """New routes, losses, a fault, a path that stops, an outage and stray timestamps."""
    rng, ts = np.random.default_rng(seed), 1e9
    for index in range(900):
        ts += 5000 if index == 700 else rng.exponential(2)
        new = [f"n{index // 40}", "c"]
        route = ["p" if index < 500 else "q", "q", "unknown", new, ["a"], ["b"]][rng.integers(6)]
        fault = 30 * (route in ("p", ["a"]) and 300 < index < 600)
        lost = rng.random() < (0.9 if route == ["b"] and index > 350 else 0.02)
        yield {
            "path" if isinstance(route, str) else "links": route,
            "delay_ms": None if lost else rng.normal(10 + fault),
            "ts": [ts, ts - 30, None][rng.choice(3, p=[0.9, 0.05, 0.05])],
        }


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    cuts=st.lists(st.tuples(st.integers(0, 900), st.sampled_from(["cut", "snapshot", "restart"]))),
    method=st.sampled_from(METHODS),
    moments=st.sampled_from([None, 2]),
    nonnegative=st.booleans(),
)
def test_batches_snapshots_and_restarts_change_nothing(seed, cuts, method, moments, nonnegative):
    records = list(eventful_stream(seed))
    chosen = Settings(method=method, moments=moments, nonnegative=nonnegative, expire=600)
    whole = Engine(TOPOLOGY, chosen, "net")
    expected_alerts = whole.apply(batch_of(records)).alerts
    assert whole.counts["expired"] and whole.counts["rejected"]
    assert len({alert["kind"] for alert in expected_alerts}) >= 2

    engine, start, alerts = Engine(TOPOLOGY, chosen, "net"), 0, []
    for stop, action in [*sorted(cuts), (len(records), "cut")]:
        alerts += engine.apply(batch_of(records[start:stop])).alerts
        start = stop
        if action == "snapshot":
            snapshot_of(engine)
        elif action == "restart":
            engine = Engine(TOPOLOGY, chosen, "net", state.decode(state.encode(engine.freeze())))
    assert_same_state(engine.freeze(), whole.freeze())
    assert snapshot_of(engine) == snapshot_of(whole)
    assert alerts == expected_alerts


def test_silence_ages_only_the_figures_of_the_present():
    records = [record | {"ts": 1e9 + t} for t in range(100) for record in TRIANGLE]
    frozen = engine_after([batch_of(records)]).freeze()
    fresh, aged = (SnapshotBuilder("net").snapshot(frozen, 1, idle) for idle in (59, 61))
    assert by_link(fresh, "current") == pytest.approx({"a": 2, "b": 5, "c": 3})
    for snapshot, stale, recent_loss in (fresh, False, 0), (aged, True, None):
        for link in snapshot["links"]:
            assert (link["stale"], link["recent_loss"]) == (stale, recent_loss)
    assert set(by_link(aged, "current").values()) == {None}
    assert lasting_figures(aged) == lasting_figures(fresh)


def test_a_frozen_state_is_not_touched_by_later_samples():
    engine = engine_after([batch_of(TRIANGLE)])
    frozen = engine.freeze()
    stored = state.encode(frozen)
    engine.apply(batch_of([*TRIANGLE, {"links": ["z"], "delay_ms": 1}]))
    assert state.encode(frozen) == stored


def test_routes_expire_so_that_memory_stays_bounded():
    records = [{"links": ["core", f"edge{t}"], "delay_ms": 1, "ts": t * 10} for t in range(2000)]
    engine = engine_after([batch_of(records)], TOPOLOGY, expire=1000)
    links = by_link(snapshot_of(engine))
    assert 100 <= len(links) - 4 <= 110
    assert {"a", "b", "c", "core", "edge1999"} <= links.keys()  # the topology never expires


def test_a_burst_of_wrong_dates_expires_nothing():
    records = [record | {"ts": 1e9 + t} for t in range(0, 3000, 10) for record in TRIANGLE]
    stray = [{"links": ["a", "b"], "delay_ms": 7, "ts": 1.5e9}] * 20
    later = [record | {"ts": 1e9 + t} for t in range(3000, 9000, 10) for record in TRIANGLE]
    snapshot = snapshot_of(engine_after([batch_of(records + stray + later)], expire=3600))
    assert (snapshot["expired"], snapshot["ts"]) == (0, 1e9 + 8990)


@pytest.mark.parametrize(("limit", "word"), [("LINKS", "links"), ("ROUTES", "routes")])
def test_a_full_network_refuses_new_routes_and_keeps_the_known(monkeypatch, limit, word):
    monkeypatch.setattr(limits, limit, 3)
    engine = engine_after([batch_of(TRIANGLE)])
    outcome = engine.apply(batch_of([{"links": ["a", "new"], "delay_ms": 1}, *TRIANGLE]))
    ((refused, causes),) = outcome.refused
    assert (len(refused), *causes.values()) == (1, f"the network is at its limit of 3 {word}")
    snapshot = snapshot_of(engine)
    assert (snapshot["samples"], snapshot["rejected"], len(snapshot["links"])) == (6, 1, 3)


def test_an_edited_topology_keeps_what_unchanged_paths_taught():
    before = Topology({"p": ["a"], "q": ["b"], "gone": ["c"]})
    records = [
        {"path": path, "delay_ms": delay}
        for path, delay in zip(before.paths, (1, 2, 3), strict=True)
    ]
    saved = engine_after([batch_of(records * 5)], before).freeze()
    engine = Engine(Topology({"new": ["d"], "q": ["a", "b"], "p": ["a"]}), Settings(), "net", saved)
    assert by_link(snapshot_of(engine), "samples") == {"a": 5, "d": 0, "b": 0}
    engine.apply(batch_of([{"path": "q", "delay_ms": 10}]))
    assert by_link(snapshot_of(engine)) == pytest.approx({"a": 1, "b": 9, "d": 0})


def test_an_edited_prior_takes_effect():
    paths = {"p": ["a", "b"]}
    saved = engine_after([batch_of([{"path": "p", "delay_ms": 10}])], Topology(paths)).freeze()
    engine = Engine(Topology(paths, {"a": 8}), Settings(), "net", saved)
    assert by_link(snapshot_of(engine)) == pytest.approx({"a": 9, "b": 1})


@pytest.mark.parametrize(
    "change", [{"method": "sak"}, {"step": (1, 2, 1)}, {"moments": 2}, {"nonnegative": True}]
)
def test_a_setting_that_does_not_fit_the_state_is_refused_by_name(change):
    saved = engine_after([batch_of(TRIANGLE)]).freeze()
    with pytest.raises(InputError, match=f"--{next(iter(change))} is"):
        Engine(Topology(), Settings(**change), "net", saved)


def test_any_damage_to_a_stored_state_is_noticed():
    stored = state.encode(engine_after([batch_of(TRIANGLE)]).freeze())
    for position in range(len(stored)):
        flipped = stored[:position] + bytes([stored[position] ^ 1]) + stored[position + 1 :]
        for damaged in (flipped, stored[:position]):
            with pytest.raises(state.DamagedStateError):
                state.decode(damaged)
