import json

import networkx as nx
import numpy as np
import pytest

from pipeline import Topology
from pipeline.topology.advice import assess
from tests.support import ROOT, real_data, sak

EXAMPLE = ROOT / "examples/graph.gml"


def square():
    graph = nx.Graph()
    graph.add_weighted_edges_from([("a", "b", 1), ("b", "c", 1), ("c", "d", 1), ("a", "d", 5)])
    return graph


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(nx.generate_graphml(square())),
        "\n".join(nx.generate_gml(square())),
        json.dumps(nx.node_link_data(square(), edges="links")),
        json.dumps(nx.node_link_data(square(), edges="edges")),
        "\n".join(nx.generate_edgelist(square())),
        "a b 1,5\nb c 1 # core, new\nc d 1\na d 5\n",
        'Links,,\nnote,Cost,To,From\nx,1.5,b,a\n,1,c,b\n,1,d,c\n,"1,200",d,a\n',
        "# a comment\na b 1\nb c 1\nc d 1\na d 5\n",
        "\ufeffSource;Target;Weight\r\na;b;1\r\nb;c;1,5\r\nc;d;1\r\na;d;5\r\n",
    ],
    ids=[
        "graphml",
        "gml",
        "links",
        "edges",
        "dicts",
        "decimal commas",
        "named columns",
        "list",
        "spreadsheet",
    ],
)
def test_routes_are_shortest_paths_in_every_format(write, text):
    (topology,) = sak("topology", write(text), "--monitors", "a,d").records
    assert topology["paths"] == {"a:d": ["a--b", "b--c", "c--d"]}


def test_coordinates_give_the_starting_guess():
    (topology,) = sak("topology", EXAMPLE, "--monitors", "London,Paris").records
    assert topology["prior"] == {"London--Paris": pytest.approx(344 / 200, rel=0.01)}


def test_the_report_on_a_saved_topology(tmp_path):
    saved = tmp_path / "topology.json"
    sak("topology", EXAMPLE, "--monitors", "London,Vienna,Marseille", "--output", saved)
    (report,) = sak("topology", saved, "--graph", EXAMPLE, "--json").records
    assert (report["rank"], report["identifiable"]) == (3, ["London--Paris"])
    assert [len(group) for group in report["groups"]] == [2, 2]
    assert [path["new_monitors"] for path in report["suggestions"]] == [["Frankfurt"], ["Lyon"]]
    rows = Topology.load(saved).matrix().toarray()
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    smallest = np.linalg.eigvalsh(rows @ rows.T / 3)[0]
    assert report["convergence"]["eigenvalue"] == pytest.approx(smallest, rel=0.01)


def test_each_suggestion_is_as_good_as_any_path(write, tmp_path):
    graph, saved = nx.connected_watts_strogatz_graph(16, 4, 0.3, seed=2), tmp_path / "t.json"
    edges = write("\n".join(nx.generate_edgelist(graph)))
    (report,) = sak(
        "topology", edges, "--monitors", "0,3,7,11,13", "--output", saved, "--json"
    ).records
    paths = Topology.load(saved).paths
    every = sak("topology", edges, "--monitors", "all").records[0]["paths"].values()
    in_use = set(Topology(paths).links)
    assert report["suggestions"]
    for number, suggestion in enumerate(report["suggestions"]):
        known = len(assess(Topology(paths))["identifiable"])
        options = [paths | {"x": path} for path in every if set(path) <= in_use]
        best = max(len(assess(Topology(option))["identifiable"]) for option in options)
        paths = paths | {str(number): suggestion["links"]}
        assert len(assess(Topology(paths))["identifiable"]) == best
        assert best - known == len(suggestion["determines"])


@pytest.mark.parametrize(
    ("text", "monitors", "cause"),
    [
        ("alpha beta\n", "alpha,betta", "did you mean 'beta'"),
        ("alpha beta\n", "betta", "did you mean 'beta'"),
        ("a b\nc d\n", "a,d", "no path leads"),
        ("a b heavy\n", "a,b", "line 1"),
        ("<graphml", "a,b", "not a graph"),
    ],
)
def test_mistakes_are_named(write, text, monitors, cause):
    ran = sak("topology", write(text), "--monitors", monitors)
    assert ran.code == 2 and cause in ran.err


def test_nodes_without_coordinates_get_no_guess():
    (topology,) = sak(
        "topology", real_data("graphs/Geant2012.graphml"), "--monitors", "all"
    ).records
    assert len(topology["paths"]) == 40 * 39 // 2
    assert 0 < len(topology["endpoints"]) - len(topology["prior"]) < 6
