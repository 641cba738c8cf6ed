"""Maps that other tools write."""

import json

import pytest

from pipeline import Topology
from pipeline.errors import InputError
from pipeline.topology.graph import load_graph
from pipeline.topology.loading import load_topology
from tests.support import by_link, replay, sak
from tests.topology import samples
from tests.topology.samples import CABLES, heard_by, lldpd

LLDP_SHAPES = [lldpd, samples.lldpd_json0, samples.napalm, samples.napalm_detail]
MAPS = {
    "containerlab": samples.CONTAINERLAB,
    "dot": samples.DOT,
    "digraph from both ends": "digraph {"
    + "".join(f"{a}:{p} -> {b}:{q}; {b}:{q} -> {a}:{p};" for a, p, b, q in CABLES)
    + "}",
    "ports in names": "graph {" + "".join('"{}:{}" -- "{}:{}";'.format(*c) for c in CABLES) + "}",
    "netbox import": samples.NETBOX_IMPORT,
    "netbox export": samples.NETBOX_EXPORT,
    "netbox from a spreadsheet": '"Cables"\n"Side A";"Termination A";"Side B";"Termination B"\n'
    + "".join('"{}";"{}";"{}";"{}"\n;;;\n'.format(*cable) for cable in CABLES),
} | {shape.__name__: shape(heard_by("spine")) for shape in LLDP_SHAPES}
EXPECTED = sorted(sorted([(a, p), (b, q)]) for a, p, b, q in CABLES)


def cables_in(path):
    edges = load_graph(path).edges(data="cables")
    return sorted(sorted(cable.items()) for *_, cables in edges for cable in cables)


def links_in(path):
    return set(load_topology(path, None, None).endpoints)


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", MAPS)
def test_every_format_gives_the_same_network(write, kind, saved_as):
    path = write(MAPS[kind].replace("\n", "\r\n").encode(saved_as), "lldp-spine.txt")
    assert cables_in(path) == EXPECTED
    (topology,) = sak("topology", path, "--monitors", "all").records
    assert len(topology["paths"]) == 3
    assert set(topology["endpoints"]) == {"leaf1--spine", "leaf2--spine"}
    assert topology["ports"] == {"leaf2--spine": ["eth49", "eth3"]}


def test_a_map_serves_as_the_topology_of_a_replay(write):
    log = write("source,target,rtt_ms\nleaf1,spine,2\nleaf1,leaf2,5\n", "pings.csv")
    snapshot = replay(log, "--topology", write(samples.CONTAINERLAB, "lab"))
    assert by_link(snapshot) == pytest.approx({"leaf1--spine": 2, "leaf2--spine": 3}, abs=0.01)


def test_ports_are_saved_and_read_again(write, tmp_path):
    saved = tmp_path / "saved.json"
    sak("topology", write("graph { b:p -- a; b -- c }"), "--monitors", "all", "--output", saved)
    assert Topology.load(saved).ports == {"a--b": (None, "p")}
    with pytest.raises(InputError, match="the ports of 'a' must be a list of two"):
        Topology.from_dict({"paths": {"p": ["a"]}, "ports": {"a": "eth1"}})


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("graph { a -- b -- {c d} }", "a--b b--c b--d"),
        ("strict graph { subgraph x { a -- b } -- c; lone }", "a--b a--c b--c"),
        ('graph { a, b [x=y, z=w]; a -- b, "c,d"; {e, f} -- a }', "a--b a--c,d a--e a--f"),
        ("graph { {rank=same; a, b}\n a, b -- c // d, e\n }", "a--c b--c"),
        ("digraph { a -> b -> c -> a }", "a>b b>c c>a"),
        ("digraph { edge [dir=none]; a -> b -> c -> a }", "a--b b--c a--c"),
        ("digraph { a -> b; a -> c }", "a--b a--c"),
        ('graph { 0 [label="Oslo"]; r1 [label="Router"]; 0 -- r1 }', "Oslo--r1"),
        ('graph { "2001:db8::1" -- "node" }', "2001:db8::1--node"),
        ("graph { { edge [style=invis]; a -- c } a -- b }", "a--b"),
        ("topology:\n  links:\n  - endpoints: [no:1, 010:2]\n", "010--no"),
        ("topology:\n  nodes: {host: , a: }\n  links:\n  - endpoints: [a:1, host:2]\n", "a--host"),
        ('Device A,Termination A,Device B,Termination B\ns,1,"a,b","p,q"\n', "a--s b--s"),
        ("Device A,Site A,Device B,Site B\nsw,x,sw,y\n", "sw#x--sw#y"),
        ("Device A,Site A,Device B,Site B\na,Oslo,b,Oslo\nb,OSLO.,c,Oslo\n", "a--b b--c"),
    ],
)
def test_links(write, text, links):
    assert links_in(write(text)) == set(links.split())


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("sw 1,sw 2\nsw 2,sw 3\n", {"sw 1--sw 2", "sw 2--sw 3"}),
        ("Device A,Device B\nDevice B,x\n", {"Device A--Device B", "Device B--x"}),
        ('"a b" c 1\n', {"a b--c"}),
        ("graph b {}\nb c {'weight': 2}\n", {"b--graph", "b--c"}),
    ],
)
def test_edge_lists_that_look_like_other_maps(write, text, links):
    assert links_in(write(text)) == links


def test_dot_weights_choose_the_route(write):
    path = write("graph { a -- c [weight=5]; edge [weight=1]; a -- b -- c }")
    (topology,) = sak("topology", path, "--monitors", "a,c").records
    assert topology["paths"] == {"a:c": ["a--b", "b--c"]}


@pytest.mark.parametrize(("switch", "port"), [("oob1", "eth0"), ("sw", "Management1")])
def test_routes_avoid_a_management_switch(write, switch, port):
    uplinks = "".join(f"{name}:{port} -- {switch}:{name};" for name in "abcd")
    path = write(f"graph {{ a -- b -- c -- d; {uplinks} }}")
    (topology,) = sak("topology", path, "--monitors", f"a,d,{switch}").records
    assert topology["paths"]["a:d"] == ["a--b", "b--c", "c--d"]
    assert topology["paths"][f"a:{switch}"] == [f"a--{switch}"]


def test_what_is_left_out_is_named(write, caplog):
    load_graph(write(samples.NETBOX_EXPORT))
    load_graph(write(samples.CONTAINERLAB))
    for part in ("console cables: line 6", "both ends: line 7", "planned: line 8", "leaf1:eth9"):
        assert part in caplog.text


@pytest.mark.parametrize("shape", LLDP_SHAPES)
def test_a_folder_joins_what_each_device_hears(write, tmp_path, shape):
    for device in ("leaf1", "leaf2", "spine"):
        heard = [(own, f"{name.upper()}.example.net", port) for own, name, port in heard_by(device)]
        write(shape(heard), f"{device}_lldp.json")
    write("Collected on Monday", "README")
    assert cables_in(tmp_path) == EXPECTED
    (report,) = sak("topology", tmp_path, "--monitors", "all", "--json").records
    assert (report["paths"], report["links"]) == (3, 2)


def test_a_device_names_its_own_ports(write, tmp_path):
    write(lldpd([("Ethernet1", "b", "Et2")]), "a.json")
    write(lldpd([("Ethernet2", "a", "Et1")]), "b.json")
    assert cables_in(tmp_path) == [[("a", "Ethernet1"), ("b", "Ethernet2")]]


def test_a_switch_heard_by_lldp_and_by_cdp_is_one_device(write):
    heard = [("eth0", "sw.example.net", "Gi0/1"), ("eth0", "sw", "GigabitEthernet0/1")]
    assert cables_in(write(lldpd(heard), "h.json")) == [[("h", "eth0"), ("sw", "Gi0/1")]]


def test_a_file_under_another_name_is_pointed_out(write, tmp_path, caplog):
    write(lldpd(heard_by("spine")), "spine.json")
    write(lldpd(heard_by("leaf1")), "192.0.2.1.json")
    load_graph(tmp_path)
    assert "no device hears '192.0.2.1'" in caplog.text


def test_a_name_in_the_file_wins(write):
    neighbours = json.loads(lldpd(heard_by("spine")))
    for document in (
        neighbours | {"local-chassis": {"chassis": {"spine": {"id": {"value": "x"}}}}},
        neighbours | {"hostname": "spine"},
        [json.loads(lldpd(heard_by(name))) | {"hostname": name} for name in ("leaf1", "leaf2")],
        {name: json.loads(samples.napalm(heard_by(name))) for name in ("leaf1", "leaf2")},
    ):
        assert cables_in(write(json.dumps(document), "other.json")) == EXPECTED


def test_a_port_that_hears_several_devices_is_no_cable(write, caplog):
    heard = [*heard_by("spine"), ("eth0", "leaf1", "eth0"), ("eth0", "leaf2", "eth0")]
    assert cables_in(write(lldpd(heard), "spine.json")) == EXPECTED
    assert "spine:eth0" in caplog.text


def test_neighbours_without_a_name_of_their_own_stay_apart(write):
    ids = [{"id": {"type": "mac", "value": f"02:00:00:00:00:0{n}"}} for n in range(3)]
    chassis = [ids[0], {"localhost": ids[1]}, {"localhost": ids[2]}]
    ports = [{f"eth{n}": {"chassis": each}} for n, each in enumerate(chassis)]
    graph = load_graph(write(json.dumps({"lldp": {"interface": ports}}), "sw.json"))
    assert set(graph["sw"]) == {
        "02:00:00:00:00:00",
        "localhost#02:00:00:00:00:01",
        "localhost#02:00:00:00:00:02",
    }


def test_rocketfuel_names_keep_their_commas(write):
    path = write(samples.ROCKETFUEL)
    assert dict(load_graph(path)["Val+d'Or,+Canada2"]) == {
        "Oslo,+Norway1": {"cost": 2, "km": None, "cables": []},
        "Bern3": {"cost": 7.5, "km": None, "cables": []},
    }
    (topology,) = sak("topology", path, "--monitors", "Oslo,+Norway1,Bern3").records
    assert list(topology["paths"]) == ["Oslo,+Norway1:Bern3"]


def test_a_rocketfuel_router_map(write):
    path = write(
        "1 @Oslo,+Norway + bb\t(1) &1 -> <2> {-9}  =a.example.net r0\n"
        "2 @Bern  \t(2) -> <1> <3>  =b.example.net! r0\n"
        "3 @? (1) -> <2>  =192.0.2.3 r1\n"
        "-9 =192.0.2.9 r1\n"
    )
    (topology,) = sak("topology", path, "--monitors", "1,3").records
    assert topology["paths"] == {"Oslo,+Norway1:?3": ["Bern2--Oslo,+Norway1", "?3--Bern2"]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<mxfile><diagram/></mxfile>", "not GraphML; the maps that are read are containerlab"),
        ('{\n"topology": {\n"nodes": [], "links": []}}', "the maps that are read"),
        ('{"lldp": {}}\n{"lldp": {}}', "give a folder"),
        ('[{"lldp": {}}, {"lldp": {}}]', "give a folder"),
        ("sw#show cdp neighbors detail\n", "the maps that are read"),
        ("topology:\n  links:\n  - endpoints: [a:1]\n", "link 1: it needs two endpoints"),
        ("topology:\n  links:\n\t- x\n", "line 3: invalid YAML"),
        ("topology:\n  links:\n  - endpoints: [a:1, b:1]\n    endpoints: [a:2, c:1]", "twice"),
        ("topology:\n  nodes: {a: }\n", "topology.links"),
        ("{{ $n := 2 }}\ntopology:\n  links:\n{{ range $n }}\n", "template"),
        ("graph {\n a -- b\n c -- \n}", "line 3"),
        ("The plan\ngraph {\n graph [x=y]\n a -- b }", "line 1: cannot read the DOT"),
        ("graph { a -- b } graph { c -- d }", "2 graphs"),
        ("ID,Label,Termination A,Termination B\n1,,eth1,eth2\n", "export All Data"),
        ("side_a_device,side_b_device\na,b,c\n", "line 2 has more cells"),
        ('{"lldp": {}}', "no edges"),
    ],
)
def test_a_refusal_names_the_cause(write, text, cause):
    ran = sak("topology", write(text), "--monitors", "all")
    assert ran.code == 2 and cause in ran.err, ran.err


def test_links_that_look_alike_are_pointed_out(write, caplog):
    Topology.load(write('{"paths": {"p": ["ring ", "x"], "q": ["ring"]}}'))
    assert "'ring ' and 'ring' look alike" in caplog.text
