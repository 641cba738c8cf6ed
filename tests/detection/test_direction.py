"""An alert says which way is hurt, if the probes do."""

import pytest

from pipeline.engine import state
from pipeline.topology.loading import load_topology
from tests.detection.probers import (
    SHARED,
    TREE,
    cables_of,
    engine_for,
    incidents,
    lossy,
    probes,
    slow,
)
from tests.detection.scenes import seeded
from tests.network.fabrics import Fabric
from tests.schemas import assert_valid
from tests.support import assert_same_state, batch_of

SECONDS = range(160)
HOPS = [("l1", "s1"), ("s1", "l1"), ("h2a", "l2"), ("l2", "h2a")]
HARMS = {
    "slow": slow,
    "lossy": lambda *hops: lossy(*hops, share=0.3),
    "dead": lambda *hops: lossy(*hops, share=1),
}


def ways_of(alerts):
    return {(alert.get("from"), alert.get("to")) for alert in alerts}


@seeded
@pytest.mark.parametrize("shape", [TREE, SHARED], ids=["tree", "shared"])
@pytest.mark.parametrize("hop", HOPS, ids=">".join)
@pytest.mark.parametrize("harm", HARMS)
def test_one_direction_is_named_from_the_first_alert(harm, hop, shape, seed):
    fabric = Fabric(**shape)
    (alerts,) = incidents(engine_for(fabric), probes(fabric, SECONDS, HARMS[harm](hop), seed=seed))
    assert_valid("alert", alerts)
    assert ways_of(alerts) == {hop}
    assert alerts[-1]["reason"] == "recovered"


@seeded
@pytest.mark.parametrize("cable", HOPS[::2], ids="--".join)
@pytest.mark.parametrize("harm", ["slow", "lossy"])
def test_a_cable_that_is_hurt_both_ways_has_no_direction(harm, cable, seed):
    fabric = Fabric(**TREE)
    records = probes(fabric, SECONDS, HARMS[harm](cable, cable[::-1]), seed=seed)
    (alerts,) = incidents(engine_for(fabric), records)
    assert ways_of(alerts) == {(None, None)}
    assert cables_of(alerts[0]) == {frozenset(cable)}


@pytest.mark.parametrize("hop", HOPS, ids=">".join)
def test_a_given_graph_s_cable_gets_its_direction(hop, tmp_path):
    fabric = Fabric(**TREE)
    (graph := tmp_path / "graph.txt").write_text(
        "".join(f"{a} {b} 1\n" for a, b in fabric.graph.edges())
    )
    engine = engine_for(fabric, load_topology(graph, None, None))
    (alerts,) = incidents(engine, probes(fabric, SECONDS, slow(hop)))
    assert ways_of(alerts) == {hop}


def test_the_next_fault_owes_nothing_to_the_last():
    fabric = Fabric(**TREE)
    first = lossy(HOPS[0], share=0.5, during=range(60, 100))
    second = lossy(HOPS[1], share=0.3, during=range(130, 160))
    records = probes(
        fabric, range(200), lambda now, *rest: (first if now < 120 else second)(now, *rest)
    )
    assert list(map(ways_of, incidents(engine_for(fabric), records))) == [{HOPS[0]}, {HOPS[1]}]


def test_an_incident_widens_when_the_other_way_is_hurt_too():
    fabric = Fabric(**TREE)
    first, second = slow(HOPS[0], during=range(60, 150)), slow(HOPS[1], during=range(100, 150))
    records = probes(fabric, range(150), lambda *hop: first(*hop) + second(*hop))
    (alerts,) = incidents(engine_for(fabric), records)
    assert ways_of(alerts[:1]) == {HOPS[0]}
    assert ways_of(alerts[-1:]) == {(None, None)}


def test_a_way_alone_raises_nothing():
    fabric = Fabric(**TREE)
    records = probes(fabric, SECONDS)
    marked = [each | {"hurt_way": "out"} if "delay_ms" in each else each for each in records]
    assert not incidents(engine_for(fabric), marked)


def test_batches_and_a_restart_change_nothing():
    fabric = Fabric(**TREE)
    kinds = {}, {"ip_size": 1500}
    records = list(probes(fabric, SECONDS, lossy(HOPS[2], share=0.3), kinds))
    whole, parts, alerts = engine_for(fabric), engine_for(fabric), []
    expected = whole.apply(batch_of(records)).alerts
    for start in range(0, len(records), 777):
        alerts += parts.apply(batch_of(records[start : start + 777])).alerts
        parts = engine_for(fabric, saved=state.decode(state.encode(parts.freeze())))
    assert alerts == expected
    assert ways_of(alerts) == {HOPS[2]}
    assert_same_state(whole.freeze(), parts.freeze())
