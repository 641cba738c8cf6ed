"""Traces laid over a graph, and the links that may hide routers."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from pipeline import Settings
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.network.inventory import Inventory
from pipeline.topology.loading import load_topology
from tests.network.fabrics import Fabric
from tests.network.support import assert_is_the_true_graph, cables, engine_after, pings
from tests.support import batch_of, by_link, snapshot_of


def graph_of(fabric, folder):
    return load_topology(fabric.graph_file(folder), None, None)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("hosts", [1, 2])
def test_hosts_that_the_graph_has_on_the_wrong_leaf_go_by_the_traces(
    hosts, released, tmp_path, caplog
):
    fabric = Fabric(spines=1, leaves=3, hosts_per_leaf=hosts, released=released)
    path = fabric.graph_file(tmp_path)
    path.write_text(path.read_text().replace("l1 h1a", "l2 h1a").replace("l2 h2a", "l1 h2a"))
    engine = engine_after(fabric.log(0, 3), load_topology(path, None, None), fabric.inventory())
    assert cables(snapshot_of(engine)) == set(map(frozenset, fabric.graph.edges()))
    assert caplog.messages[0].startswith("the traces and the graph disagree")


def test_a_graph_that_no_naming_fits_adds_no_cable(tmp_path):
    fabric = Fabric(spines=1, leaves=3, hosts_per_leaf=1)
    (path := tmp_path / "ring.txt").write_text("h1a x\nh2a y\nh3a z\nx y\ny z\nz x\n")
    snapshot = snapshot_of(engine_after(fabric.log(0, 3), load_topology(path, None, None)))
    assert_is_the_true_graph(snapshot, fabric)


def test_shared_load_gives_each_direction_a_link_which_a_restart_keeps(tmp_path):
    fabric, slow = Fabric(), {("l1", "s2"): 20}
    graph, inventory = graph_of(fabric, tmp_path), fabric.inventory()
    saved = state.decode(state.encode(engine_after(fabric.log(0, 40), graph, inventory).freeze()))
    engine = Engine(graph, Settings(), "net", saved, inventory)
    (alert,) = engine.apply(batch_of(fabric.log(40, 60, slow))).alerts
    assert alert["links"] == ["l1>s2"]
    links = {link["link"]: link for link in snapshot_of(engine)["links"]}
    assert len(links) == 40 and links["h1a--l1"]["kind"] == "cable"
    place = [links["s2>l1"][field] for field in ("from_port", "to_port", "kind")]
    assert place == ["to-l1-2", "to-s2-2", "direction"]


def test_a_symmetric_network_keeps_the_links_of_its_graph(tmp_path):
    fabric = Fabric(spines=1)
    engine = engine_after(fabric.log(0, 3), graph_of(fabric, tmp_path), fabric.inventory())
    assert set(by_link(snapshot_of(engine))) == {"--".join(sorted(e)) for e in fabric.graph.edges()}


@pytest.mark.parametrize("cost", ["", " 2"])
def test_traced_flows_have_names_of_their_own_and_no_doubt(cost, tmp_path, caplog):
    fabric = Fabric(spines=2, leaves=2, hosts_per_leaf=1, flows=8)
    path = fabric.graph_file(tmp_path)
    lines = path.read_text().splitlines()
    path.write_text("".join(f"{x}{cost if 's1' in x else cost and ' 1'}\n" for x in lines))
    engine = engine_after(fabric.log(0, 3), load_topology(path, None, None), fabric.inventory())
    names = [path["path"] for path in snapshot_of(engine)["paths"]]
    assert len(set(names)) == len(names) > 2 and "no trace shows" not in caplog.text


def test_a_domain_in_the_inventory_does_not_hide_a_node(tmp_path):
    fabric = Fabric(spines=1)
    ports = {a: p._replace(device=f"{p.device}.example.net") for a, p in fabric.owner.items()}
    inventory = replace(Inventory(ports), labels={"s1.example.net": {"rack": "7"}})
    snapshot = snapshot_of(engine_after(fabric.log(0, 3), graph_of(fabric, tmp_path), inventory))
    assert cables(snapshot) == set(map(frozenset, fabric.graph.edges()))
    assert {d["name"]: d["labels"] for d in snapshot["devices"]}["s1"] == {"rack": "7"}


def test_a_ping_with_no_route_is_a_stretch_but_a_named_link_is_not():
    records = [*pings([1]), {"links": ["x>y"], "delay_ms": 1, "ts": 1}]
    kinds = by_link(snapshot_of(engine_after(records)), "kind")
    assert kinds == {"a>b@a": "stretch", "a>c@a": "stretch", "x>y": None}


def test_gateways_that_all_lead_to_one_port_have_routers_between_them():
    fabric = Fabric(spines=1, hosts_per_leaf=1, released=True)
    records = fabric.log(0, 3)
    for record in records:
        if "way_out" in record:
            record["way_out"] = record["way_out"][:1] + record["way_out"][2:]
    links = snapshot_of(engine_after(records))["links"]
    assert [link["kind"] for link in links if ">" in link["link"]] == ["stretch"] * 12


def sak(*arguments):
    command = [sys.executable, "-m", "pipeline", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def test_traceroute_logs_show_their_stretches_and_each_host_once(tmp_path):
    traces = {"a": ["0 3 5", "0 3 * 7 9"], "b": ["4 2 1"]}
    for source, ways in traces.items():
        lines = []
        for hops in map(str.split, ways):
            lines.append(f"traceroute to 81.2.0.{hops[-1]} (81.2.0.{hops[-1]}), 30 hops max")
            lines += [
                f" {ttl}  " + ("* * *" if hop == "*" else f"81.2.0.{hop}  {ttl}.000 ms")
                for ttl, hop in enumerate(hops, 1)
            ]
        (tmp_path / f"{source}.trace").write_text("\n".join(lines) + "\n")
    output = sak("replay", *sorted(tmp_path.iterdir()), "--source", "{file}", "--json").stdout
    snapshot = json.loads(output.splitlines()[-1])
    assert [k["link"] for k in snapshot["links"] if k["kind"] == "stretch"] == ["81.2.0.3>81.2.0.7"]
    addresses = {device["name"]: device["addresses"] for device in snapshot["devices"]}
    assert (addresses["a"], addresses["b"]) == (["81.2.0.1"], ["81.2.0.5"])


def test_all_monitors_of_a_map_in_parts_give_the_paths_within_each(tmp_path):
    (path := tmp_path / "graph.txt").write_text("a b\nc d\n")
    done = sak("topology", path, "--monitors", "all")
    assert set(json.loads(done.stdout)["paths"]) == {"a:b", "c:d"}
    assert "no path leads from 'a' to 'c'" in done.stderr
