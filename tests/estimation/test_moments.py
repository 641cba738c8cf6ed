"""The paper's extensions: moments, distributions and traffic volumes."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from benchmarks import paper
from pipeline import Estimator, InputError, Settings, Topology, max_entropy
from pipeline.records.settings import METHODS
from tests.support import by_link, column, real_data, replay, sak


def moments_of(snapshot, field="value"):
    return {"".join(moment["links"]): moment[field] for moment in snapshot["moments"]}


@pytest.mark.parametrize("method", METHODS)
def test_second_moments_of_the_papers_network_reach_their_closed_form(method):
    (snapshot,) = paper.run(method, [paper.PROBES])
    _, limit = paper.second_moments([moment["links"] for moment in snapshot["moments"]])
    values = list(moments_of(snapshot).values())
    assert np.linalg.norm(values - limit) < 0.02 * np.linalg.norm(limit)
    assert not any(moments_of(snapshot, "identifiable").values())


def test_third_moments_with_noise_taken_out():
    paths = {"a": {"a": 1}, "b": {"b": 1}, "sum": {"a": 1, "b": 1}, "skew": {"a": 1, "b": -1}}
    rng, estimator = (
        np.random.default_rng(0),
        Estimator(Topology(paths), Settings(moments=3, noise=2)),
    )
    for name, row in paths.items():
        a, b = rng.uniform(0, [[4], [6]], (2, 200_000))
        estimator.update(
            [name] * len(a), row.get("a", 0) * a + row.get("b", 0) * b + rng.normal(0, 2, len(a))
        )
    snapshot = estimator.snapshot()
    expected = {"aaa": 16, "aab": 16 / 3 * 3, "abb": 2 * 12, "bbb": 54}
    assert moments_of(snapshot) == pytest.approx(expected, rel=0.03)
    assert all(moments_of(snapshot, "identifiable").values())


def test_only_links_that_share_a_path_have_a_product_and_the_guess_counts():
    topology = Topology({"p": ["a", "b"], "q": ["c"]}, moment_prior={("b", "a"): 6})
    estimator = Estimator(Topology.from_dict(topology.to_dict()), Settings(moments=2))
    estimator.update(["p", "q"], [math.sqrt(18), 3])
    snapshot = estimator.snapshot()
    assert moments_of(snapshot) == pytest.approx({"aa": 1, "ab": 8, "bb": 1, "cc": 9})
    assert [name for name, known in moments_of(snapshot, "identifiable").items() if known] == ["cc"]


def test_a_lift_that_is_too_large_is_refused_with_its_count(write):
    links = [f"l{n}" for n in range(60)]
    log, topology = (
        write(f"links,delay_ms\n{'|'.join(links)},1\n"),
        write(json.dumps({"paths": {"p": links}}), "t"),
    )
    for flags in ([], ["--topology", topology]):
        ran = sak("replay", log, "--moments", 5, *flags)
        assert ran.code == 2 and f"needs {math.comb(64, 5):,} terms" in ran.err


@pytest.mark.parametrize(
    ("law", "orders"),
    [
        (stats.expon(scale=7), [1]),
        (stats.expon(scale=7), [1, 2]),
        (stats.expon(), [1, 3]),
        (stats.norm(50, 0.5), [1, 2]),
        (stats.norm(20, 3), [1, 2, 3, 4]),
        (stats.halfnorm(), [1, 2]),
    ],
)
def test_max_entropy_recovers_the_laws_that_are_of_its_form(law, orders):
    fitted = max_entropy({order: law.moment(order) for order in orders})
    for share in (0.5, 0.95):
        assert fitted.quantile(share) == pytest.approx(law.ppf(share), abs=0.02 * law.std())


@pytest.mark.parametrize("moments", [{1: 5, 2: 20}, {1: -1, 2: 4}, {1: 1, 2: 2, 3: 3}])
def test_moments_that_no_distribution_has(moments):
    with pytest.raises(InputError, match="no distribution"):
        max_entropy(moments)


def test_a_snapshot_gives_quantiles_or_says_why_not():
    estimator = Estimator(settings=Settings(moments=2))
    estimator.update([["a"]] * 50_000, np.random.default_rng(0).exponential(10, 50_000))
    estimator.update([["negative"]] * 5 + [["x", "y"]] * 5, [-1, -2, -1, -2, -1] * 2)
    fitted, refused = estimator.snapshot()["distributions"]
    assert fitted["p95"] == pytest.approx(10 * math.log(20), rel=0.03)
    assert refused["p95"] is None and "no distribution" in refused["problem"]


@pytest.mark.parametrize("method", METHODS)
def test_nonnegative_finds_the_only_solution_with_no_negative_flow(method):
    estimator = Estimator(settings=Settings(method=method, nonnegative=True))
    for _ in range(500):
        estimator.apply({"links": [["a", "b"], ["b", "c"]], "value": [1e9, 0]})
    snapshot = estimator.snapshot()
    assert by_link(snapshot) == pytest.approx({"a": 1e9, "b": 0, "c": 0}, abs=2e7)
    assert column(snapshot).min() >= 0 and snapshot["unit"] is None


def test_abilene_flows_from_link_loads(write):
    routing = np.loadtxt(real_data("abilene/routing.csv"), delimiter=",")
    flows = np.loadtxt(real_data("abilene/week.txt.xz"))
    paths = {
        f"l{i}": {str(j): row[j] for j in np.flatnonzero(row)} for i, row in enumerate(routing)
    }
    loads = [f"l{i},{load}\n" for step in flows @ routing.T for i, load in enumerate(step)]
    log, topology = write("path,value\n" + "".join(loads)), write(json.dumps({"paths": paths}), "t")
    means = by_link(replay(log, "--topology", topology, "--nonnegative"))
    estimate, truth = np.array([means.get(str(j), 0) for j in range(144)]), flows.mean(axis=0)
    error = np.linalg.norm(estimate - truth) / np.linalg.norm(truth)
    print(f"relative error {error:.3f}")
    assert error <= 0.30 and estimate.min() >= 0
