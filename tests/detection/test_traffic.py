"""Probes of other sizes and classes, beside plain ones."""

import pytest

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
from tests.network.fabrics import Fabric
from tests.schemas import assert_valid
from tests.support import snapshot_of

SECONDS, CABLE = range(160), ("l1", "s1")
KINDS = {}, {"ip_size": 1200}, {"ip_size": 1450}, {"ip_size": 1500}, {"ip_dscp": 8}, {"ip_dscp": 46}
shapes = pytest.mark.parametrize("shape", [TREE, SHARED], ids=["tree", "shared"])


def is_large(kind):
    return kind.get("ip_size", 0) > 1400


def traffic_of(alerts):
    return {(alert.get("ip_size"), alert.get("ip_dscp")) for alert in alerts}


def only_incident(fabric, harm, kinds=KINDS):
    found = incidents(engine_for(fabric), probes(fabric, SECONDS, harm, kinds))
    (alerts,) = found
    assert_valid("alert", alerts)
    assert alerts[-1]["reason"] == "recovered"
    assert not any("[" in link for alert in alerts for link in alert["links"])
    return alerts


@shapes
@pytest.mark.parametrize("hops", [[CABLE], [CABLE, CABLE[::-1]]], ids=["one way", "both"])
def test_a_black_hole_names_its_cable_and_the_least_size_that_it_drops(shape, hops):
    alerts = only_incident(Fabric(**shape), lossy(*hops, share=1, only=is_large))
    assert traffic_of(alerts[-1:]) == {(1450, None)}
    assert all(cables_of(alert) == {frozenset(CABLE)} for alert in alerts)
    assert alerts[0]["change"] > 0.9


@shapes
def test_a_starved_class_is_named(shape):
    alerts = only_incident(Fabric(**shape), slow(CABLE, only={"ip_dscp": 8}))
    assert traffic_of(alerts) == {(None, 8)}
    assert (alerts[0]["from"], alerts[0]["to"]) == CABLE
    assert alerts[0]["change"] == pytest.approx(20, abs=1)


def test_a_switch_that_starves_a_class_is_named():
    hops = [("s1", f"l{leaf}") for leaf in (1, 2, 3)]
    alerts = only_incident(Fabric(**SHARED), slow(*hops, only={"ip_dscp": 46}))
    assert traffic_of(alerts) == {(None, 46)}
    assert alerts[-1]["device"] == "s1"


@shapes
@pytest.mark.parametrize("harm", [slow(CABLE), lossy(CABLE, share=0.3)], ids=["slow", "lossy"])
def test_a_fault_for_all_traffic_is_one_incident_with_no_size_or_class(shape, harm):
    assert traffic_of(only_incident(Fabric(**shape), harm)) == {(None, None)}


def test_neither_kind_bends_the_other_s_figures():
    fabric, always = Fabric(**TREE), range(1000)
    queue = slow(CABLE, during=always, only={"ip_dscp": 8})
    hole = lossy(("l2", "s1"), share=1, during=always, only=is_large)
    engine = engine_for(fabric)
    incidents(engine, probes(fabric, range(60), lambda *hop: queue(*hop) or hole(*hop), KINDS))
    snapshot = snapshot_of(engine)
    assert_valid("snapshot", [snapshot])
    links = {link["link"]: link for link in snapshot["links"]}
    figures = {}
    for group in snapshot["groups"]:
        first = links[group["links"][0]]
        figures[frozenset((first["from"], first["to"])), first["link"].partition(" ")[2]] = group
    assert figures[frozenset(CABLE), ""]["sum"] == pytest.approx(2, abs=0.1)
    assert figures[frozenset(CABLE), "[dscp 8]"]["sum"] == pytest.approx(20, abs=0.1)
    assert figures[frozenset(("l2", "s1")), ""]["loss"] == pytest.approx(0, abs=0.01)


def test_every_kind_follows_a_reroute():
    fabric = Fabric(**SHARED)
    engine = engine_for(fabric)
    assert not incidents(engine, probes(fabric, range(60), kinds=KINDS[:2]))
    fabric.drained.add("s3")
    hole = lossy(CABLE, share=1, during=range(150, 180), only=bool)
    (alerts,) = incidents(engine, probes(fabric, range(60, 240), hole, KINDS[:2]))
    assert (alerts[0]["ip_size"], alerts[0]["from"], alerts[0]["to"]) == (1200, *CABLE)
