"""The model is held to the true graph of simulated fabrics."""

import logging
from dataclasses import replace

import pytest

from pipeline import Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.network.inventory import Inventory
from pipeline.topology.loading import load_topology
from tests.network.fabrics import Fabric
from tests.network.support import (
    assert_is_the_true_graph,
    cables,
    engine_after,
    pings,
    true_devices,
)
from tests.schemas import assert_valid
from tests.support import assert_same_state, batch_of, by_link, snapshot_of

KINDS = {
    "numbered": {},
    "released probers": {"released": True},
    "IPv6": {"version": 6},
    "unnumbered": {"answers": "loopback"},
    "parallel cables": {"doubled": True},
    "two uplinks": {"two_uplinks": True},
    "one host a subnet": {"hosts_per_leaf": 1, "flows": 16},
}
FROM_ANOTHER_PORT = {"way back": {"answers": "way back"}, "any port": {"answers": "any port"}}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_traces_alone_give_the_true_graph(kind, seed):
    fabric = Fabric(seed=seed, **KINDS[kind])
    snapshot = snapshot_of(engine_after(fabric.log(0, 3)))
    assert_valid("snapshot", [snapshot])
    assert_is_the_true_graph(snapshot, fabric)


@pytest.mark.parametrize("kind", KINDS | FROM_ANOTHER_PORT)
def test_an_inventory_gives_it_by_name(kind):
    fabric = Fabric(**(KINDS | FROM_ANOTHER_PORT)[kind])
    snapshot = snapshot_of(engine_after(fabric.log(0, 3), inventory=fabric.inventory()))
    assert cables(snapshot) == set(map(frozenset, fabric.graph.edges()))
    assert snapshot["unlisted"] == {"count": 0, "addresses": []}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spines", [2, 3, 4])
@pytest.mark.parametrize("kind", FROM_ANOTHER_PORT)
def test_routers_that_answer_from_another_port_are_never_taken_for_one(kind, spines, seed):
    fabric = Fabric(spines=spines, leaves=3, seed=seed, **FROM_ANOTHER_PORT[kind])
    true = true_devices(snapshot_of(engine_after(fabric.log(0, 3))), fabric)
    assert {len(names) for names in true.values()} == {1}


def test_each_of_two_parallel_cables_is_a_link_with_its_own_ports():
    fabric = Fabric(doubled=True)
    links = snapshot_of(engine_after(fabric.log(0, 3), inventory=fabric.inventory()))["links"]
    ports = {(k["from_port"], k["to_port"]) for k in links if (k["from"], k["to"]) == ("l1", "s1")}
    assert ports == {("to-s1-1", "to-l1-1"), ("to-s1-17", "to-l1-17")}


def test_a_host_on_a_shared_subnet_has_one_link_with_its_round_trip():
    fabric = Fabric()
    mean = by_link(snapshot_of(engine_after(fabric.log(0, 3))))
    assert fabric.address["h1a"] in mean and "10.0.17.1" not in mean
    assert mean[fabric.address["h1a"]] + mean[fabric.address["h1b"]] == pytest.approx(4, abs=0.1)


def test_a_drained_spine_changes_no_device_and_raises_nothing():
    fabric = Fabric()
    engine = engine_after(fabric.log(0, 40))
    before = snapshot_of(engine)
    fabric.drained.add("s3")
    assert engine.apply(batch_of(fabric.log(40, 130))).alerts == []
    after = snapshot_of(engine)
    assert_is_the_true_graph(after, fabric)
    assert set(by_link(after)) == set(by_link(before))
    true = true_devices(after, fabric)
    for link in after["links"]:
        assert link["stale"] == ({"s3"} in (true[link["from"]], true[link["to"]]))


def trace(target, hops, ts, **more):
    hops = [f"10.0.{hop}" for hop in hops.split()]
    addresses = {"addresses": ["10.0.1.2", hops[-1]]}
    return {"source": "a", "target": target, "way_out": hops, "ts": ts} | addresses | more


@pytest.mark.parametrize("more", [{}, {"silent": [1, 0]}])
def test_a_first_route_that_lacks_a_hop_leaves_nothing_behind(more):
    whole = [trace("b", "1.1 5.2 2.2", 6), trace("c", "1.1 5.2 3.2", 6), *pings(range(7, 20))]
    short = [trace("b", "5.2 2.2", 0, **more), trace("c", "1.1 3.2", 0, **more), *pings(range(6))]
    after, clean = (snapshot_of(engine_after(records)) for records in (short + whole, whole))
    assert after["rank"] == 2 and by_link(after, "samples") == by_link(clean, "samples")
    assert not any(by_link(after, "identifiable").values())


def test_silent_routers_make_a_stretch_between_its_two_ends():
    records = [trace("b", "1.1 5.2 2.2", 0, silent=[0, 2, 0]), *pings([1])]
    links = {link["link"]: link for link in snapshot_of(engine_after(records))["links"]}
    stretch = links["10.0.1.1>10.0.5.2"]
    assert (stretch["from"], stretch["to"], stretch["kind"]) == ("10.0.1.1", "10.0.5.2", "stretch")
    assert "10.0.5.2" not in links


@pytest.mark.parametrize("method", ["settled", "sak", "averaged"])
def test_a_new_inventory_keeps_the_figures_and_the_open_incident(method):
    fabric, slow = Fabric(answers="loopback"), {("l1", "s2"): 20}
    engine = engine_after(fabric.log(0, 40), method=method)
    (fired,) = engine.apply(batch_of(fabric.log(40, 60, slow))).alerts
    before = snapshot_of(engine)["links"]
    (placed,) = engine.set_inventory(replace(fabric.inventory(), labels={"l1": {"rack": "7"}}))
    assert (placed["id"], placed["links"]) == (fired["id"], ["l1>s2"])
    assert placed["places"][0]["from_port"] == "to-s2-2" and placed["labels"] == {
        "l1": {"rack": "7"}
    }
    assert_valid("alert", [placed])
    for field in ("mean", "current", "samples"):
        after = [link[field] for link in snapshot_of(engine)["links"]]
        assert after == pytest.approx([link[field] for link in before])
    (ended,) = engine.apply(batch_of(fabric.log(60, 100))).alerts
    assert (ended["id"], ended["reason"], ended["links"]) == (fired["id"], "recovered", ["l1>s2"])


@pytest.mark.parametrize("method", ["settled", "sak", "averaged"])
def test_links_that_an_inventory_joins_still_add_up_to_their_paths(method):
    fabric = Fabric(answers="any port")
    engine = engine_after(fabric.log(0, 60), method=method, moments=2)
    samples = snapshot_of(engine)["samples"]
    engine.set_inventory(fabric.inventory())
    snapshot = snapshot_of(engine)
    assert len(snapshot["links"]) == 40 and snapshot["samples"] == samples
    for path in snapshot["paths"]:
        total = sum(snapshot["links"][link]["mean"] for link in path["links"])
        assert total == pytest.approx(path["current"], abs=0.2)


def test_the_addresses_that_an_inventory_lacks_are_counted():
    fabric = Fabric()
    ports = {address: port for address, port in fabric.owner.items() if port.device != "s1"}
    unlisted = snapshot_of(engine_after(fabric.log(0, 3), inventory=Inventory(ports)))["unlisted"]
    assert unlisted["count"] == 4 and {fabric.owner[a].device for a in unlisted["addresses"]} == {
        "s1"
    }


def test_traces_win_over_a_graph_which_names_what_it_can(tmp_path, caplog):
    fabric = Fabric()
    topology = load_topology(fabric.graph_file(tmp_path), None, None)
    snapshot = snapshot_of(engine_after(fabric.log(0, 3), topology))
    assert_is_the_true_graph(snapshot, fabric)
    named = {name for name, true in true_devices(snapshot, fabric).items() if {name} == true}
    assert named == {node for node in fabric.graph if not node.startswith("s")}
    assert not caplog.records


def test_one_warning_says_where_the_graph_is_wrong(tmp_path, caplog):
    fabric = Fabric()
    path = fabric.graph_file(tmp_path)
    path.write_text(path.read_text().replace("l1 s2\n", ""))
    engine = engine_after(fabric.log(0, 3), load_topology(path, None, None), fabric.inventory())
    assert frozenset(("l1", "s2")) in cables(snapshot_of(engine))
    (warning,) = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert "the graph has no cable from" in warning and "'s2'" in warning


def test_with_no_traces_each_link_of_a_graph_counts_by_its_chance(tmp_path, caplog):
    fabric = Fabric(spines=4, leaves=2, hosts_per_leaf=1)
    topology = load_topology(fabric.graph_file(tmp_path), None, None)
    network = engine_after(list(fabric.pings(0)), topology).network
    shared = {f"{leaf}--s{n}": 0.25 for leaf in ("l1", "l2") for n in range(1, 5)}
    assert network.means.row(0) == shared | {"h1a--l1": 1, "h2a--l2": 1}
    assert caplog.text.count("equally short") == 1


@pytest.mark.parametrize("kind", ["numbered", "unnumbered", "any port"])
@pytest.mark.slow
def test_batches_and_restarts_change_nothing(kind):
    fabric = Fabric(**(KINDS | FROM_ANOTHER_PORT)[kind])
    # Each announcement is followed by its pair's ping, as when probers start.
    records = [
        r for both in zip(fabric.announcements(1e9), fabric.pings(1e9), strict=True) for r in both
    ]
    records += fabric.log(1, 4)
    fabric.drained.add("s1")
    records += fabric.log(4, 8)
    engine = Engine(Topology(), Settings(method="sak"), "net")
    for start in range(0, len(records), 97):
        saved = state.decode(state.encode(engine.freeze()))
        engine = Engine(Topology(), Settings(method="sak"), "net", saved)
        engine.apply(batch_of(records[start : start + 97]))
    assert_same_state(engine.freeze(), engine_after(records, method="sak").freeze())


def test_repeated_announcements_do_not_split_a_batch(monkeypatch):
    fabric = Fabric()
    engine, updates = engine_after(fabric.log(0, 3)), []
    monkeypatch.setattr(engine._detector, "update", updates.append)
    both = zip(fabric.announcements(1e9 + 3), fabric.pings(1e9 + 3), strict=True)
    engine.apply(batch_of([record for pair in both for record in pair]))
    assert [len(samples.route) for samples in updates] == [len(fabric.pairs())]
