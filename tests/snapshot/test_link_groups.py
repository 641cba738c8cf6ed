"""Links that travel together: which are grouped, their figures, and how each view shows them."""

import csv
import io
from itertools import combinations, pairwise, permutations

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from playwright.sync_api import expect

from pipeline import Estimator
from pipeline.algebra import blocks
from pipeline.algebra.identifiability import Structure
from pipeline.algebra.solver import Solver
from pipeline.runtime.status import NetworkStatus, Status
from pipeline.views import spreadsheet
from pipeline.views.table import render
from pipeline.web.metrics import Metrics
from tests.browser import charted, opened
from tests.schemas import assert_valid
from tests.support import json_lines, replay

# A triangle, probed from both ends of each cable, and one round trip that goes all the way round.
CABLES = [["a>b", "b>a"], ["b>c", "c>b"], ["c>a", "a>c"]]
AROUND = ["a>b", "b>c", "c>a"]
ROUTES = [*CABLES, *(cable[::-1] for cable in CABLES), [*CABLES[0], *CABLES[1]], AROUND]


def round_trips(seed):
    """Round trips on a random graph, a few of which come back another way."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(int(rng.integers(6, 14)), 4, 0.5, seed=seed)
    links = list(graph.to_directed().edges)
    routes = []
    for source, target in permutations(rng.permutation(len(graph))[:6].tolist(), 2):
        out = nx.shortest_path(graph, source, target)
        via = int(rng.integers(len(graph))) if rng.random() < 0.1 else None
        back = out[::-1]
        if via is not None:
            back = nx.shortest_path(graph, target, via) + nx.shortest_path(graph, via, source)[1:]
        crossed = [*pairwise(out), *pairwise(back)]
        routes.append([crossed.count(link) for link in links])
    return np.array(routes, float)


@pytest.mark.parametrize("iterative", [False, True])
def test_groups_and_their_errors_match_the_pseudo_inverse(monkeypatch, iterative):
    if iterative:
        monkeypatch.setattr(blocks, "_FACTORED_RANK", 0)
    ratios = []
    for seed in range(40):
        dense, rng = round_trips(seed), np.random.default_rng(seed)
        matrix = scipy.sparse.csr_array(dense)
        structure = Structure(matrix)
        weights, noise = rng.uniform(0.1, 10, (2, len(dense)))
        gain = np.linalg.pinv(np.sqrt(weights)[:, None] * dense, rcond=1e-10) * np.sqrt(weights)
        null = np.eye(dense.shape[1]) - gain @ dense
        variance = Solver(structure, matrix, weights).propagate(noise)[structure.group]
        groups = structure.determined_groups()
        grouped = [link for links in groups for link in links]
        assert len(grouped) == len(set(grouped))
        for links in groups:
            assert abs(null[links].sum(axis=0)).max() < 1e-8
            if len(set(structure.group[links])) > 1:
                ratios += list(variance[links] / (gain[links].sum(axis=0) ** 2 @ noise))

        left = set(np.flatnonzero(dense.any(axis=0) & ~structure.identifiable)) - set(grouped)
        for one, other in combinations(left, 2):
            twins = (dense[:, one] == dense.T).all(1) | (dense[:, other] == dense.T).all(1)
            crossings = dense[:, [one, other]] > 0
            shared = crossings.all(axis=1).sum()
            if shared > 1 and 4 * shared > crossings.sum():
                assert abs(null[twins].sum(axis=0)).max() > 1e-8

        sums = (rng.random((200, dense.shape[1])) < 0.03).astype(float)
        expected = abs(sums @ null).max(axis=1) < 1e-8
        assert structure.determines(scipy.sparse.csr_array(sums)).tolist() == expected.tolist()
    assert len(ratios) > 100
    assert (np.mean(ratios) if iterative else ratios) == pytest.approx(
        1 if iterative else np.ones(len(ratios)), rel=0.15 if iterative else 1e-6
    )


def test_the_partner_that_shares_most_routes_wins():
    # Both a + b and b + c are determined; b shares two routes with a, and three with c.
    dense = np.array([[1.0, 1, 0]] * 2 + [[0, 1, 1]] * 3)
    (group,) = Structure(scipy.sparse.csr_array(dense)).determined_groups()
    assert group.tolist() == [1, 2]


def test_a_group_that_other_routes_cross_in_part_is_not_said_to_travel_together():
    estimator = Estimator()
    estimator.update([list(route) for route in ("abcd", "abcde", "abx")], [4, 5, 3])
    table = render(estimator.snapshot()).plain
    (row,) = (line.split() for line in table.splitlines() if line.startswith("a + b + c + d"))
    assert row[7] == "4.00"
    assert "only the sum of these links" in table and "travel" not in table


@pytest.mark.slow
def test_each_cable_has_its_true_figures_despite_an_asymmetric_route():
    rng, estimator, count = np.random.default_rng(0), Estimator(), 20_000
    for route in ROUTES:
        delays = rng.normal(5, 1, (len(route), count)).sum(axis=0)
        lost = rng.random(count) < 0.1 * ("a>b" in route)
        estimator.update([route] * count, np.where(lost, None, delays).tolist())
    snapshot = estimator.snapshot()
    assert_valid("snapshot", [snapshot])
    groups = snapshot["groups"]
    assert [group["links"] for group in groups] == CABLES
    assert [group["loss"] for group in groups] == pytest.approx([0.1, 0, 0], abs=0.01)
    for group in groups:
        assert abs(group["sum"] - 10) < 4 * group["stderr"] < 0.05
        assert group["current"] == pytest.approx(10, abs=1)
        assert group["jitter"] == pytest.approx(2**0.5, rel=0.05)
    assert {(link["stderr"], link["jitter"], link["loss"]) for link in snapshot["links"]} == {
        (None, None, None)
    }


@pytest.fixture
def log(write):
    """Every link takes 2 ms. The route around and the cable c-a stop being probed."""
    return write(
        json_lines(
            {"ts": 1_700_000_000 + second, "links": route, "delay_ms": 2 * len(route)}
            for second in range(300)
            for route in ROUTES
            if second < 50 or "c>a" not in route
        )
    )


def test_a_group_is_stale_only_when_its_own_routes_are(log):
    groups = replay(log)["groups"]
    assert [group["current"] for group in groups] == [pytest.approx(4), pytest.approx(4), None]
    assert [group["stale"] for group in groups] == [False, False, True]
    assert [group["last_seen"] % 1000 for group in groups] == [299, 299, 49]


@pytest.mark.parametrize("older", [False, True])
def test_a_group_is_a_row_in_the_table_the_csv_and_the_metrics(log, older):
    snapshot = replay(log) | {"gaps": []}
    if older:
        fields = ("links", "size", "sum", "stderr", "samples")
        snapshot["groups"] = [{key: group[key] for key in fields} for group in snapshot["groups"]]
    names = [" + ".join(cable) for cable in CABLES]

    _, headline, _, *lines = render(snapshot | {"alerts": []}).plain.splitlines()
    assert headline.startswith("6 links measured as 3 groups;")
    assert [line.split()[:4] for line in lines[:3]] == [[*n.split(), "4.00"] for n in names]
    assert lines[2].endswith("stale, together")

    rows = list(csv.DictReader(io.StringIO(f"{spreadsheet.HEADER}\n{spreadsheet.rows(snapshot)}")))
    assert [row["link"] for row in rows] == [link["link"] for link in snapshot["links"]] + names
    assert [row["link"] for row in rows if row["current"]] == ([] if older else names[:2])

    status = Status()
    status.networks["lab"] = NetworkStatus(snapshot=snapshot)
    families = {family.name: family.samples for family in Metrics(status, 10).collect()}
    means = {sample.labels["link"]: sample.value for sample in families["sak_link_mean_seconds"]}
    assert means == pytest.approx(dict.fromkeys(names, 0.004))
    assert len(families["sak_link_identifiable"]) == 9


def test_a_group_never_takes_the_name_of_a_link():
    estimator = Estimator()
    estimator.update([["a", "b"], ["a + b"]], [3, 7])
    rows = csv.reader(io.StringIO(spreadsheet.rows(estimator.snapshot())))
    assert {row[2]: row[3] for row in rows if row[3]} == {"a + b": "7.0", "(a + b)": "3.0"}


def test_a_group_is_a_row_on_the_page(log, tmp_path):
    replay(log, "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#tiles")).to_contain_text("6 / 6links determined, 6 as 3 groups")
        expect(page.locator("#rows tr")).to_have_count(3)
        page.locator("#rows").get_by_text("b>c + c>b").click()
        expect(page.locator("#about")).to_contain_text("Mean 4.00")
        assert charted(page, "median")[-1] == pytest.approx(4, abs=0.05)


def test_links_outside_any_group_stay_undetermined_on_the_page(write, tmp_path):
    replay(write("links,delay_ms\na|b,1\nx|y,2\ny|z,3\n"), "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#tiles")).to_contain_text("2 / 5")
        page.locator("#filters").get_by_text("undetermined").click()
        expect(page.locator("#rows td:first-child")).to_have_text(["y", "x", "z"])
        expect(page.locator("#rows td:nth-child(2)")).to_have_text(["\u2013"] * 3)
