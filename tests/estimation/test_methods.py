"""The three methods, against plain loops and closed forms."""

import numpy as np
import pytest

from pipeline import Estimator, InputError, Settings, Topology
from pipeline.records.settings import METHODS
from producers.simulation.networks import paper_network
from producers.simulation.simulator import Scenario, Simulator
from tests.support import TRIANGLE, by_link, engine_after, json_lines, replay, snapshot_of

CLOSED_FORM = [
    44.73,
    33.24,
    40.44,
    11.49,
    20.38,
    47.45,
    38.99,
    50.47,
    37.13,
    8.47,
    42.29,
    53.25,
    26.77,
]
TABLE_1 = [45.09, 33.17, 39.96, 11.92, 19.98, 46.87, 39.05, 50.97, 37.34, 7.82, 42.06, 53.54, 26.82]
WEIGHTED = (
    '{"paths": {"p": ["a", "b", "a"], "q": {"b": 0.5, "c": 0.25}, "r": ["c"]}, "prior": {"b": 3}}'
)
ROWS = {"p": [2, 1, 0], "q": [0, 0.5, 0.25], "r": [0, 0, 1]}


@pytest.mark.parametrize("method", ["sak", "averaged"])
@pytest.mark.parametrize("step", [(1, 1, 1), (0.5, 20, 0.6), (0.1, 1, 0), (1.5, 50, 0.5)])
def test_update_is_the_papers_equation(write, method, step):
    rng = np.random.default_rng(0)
    paths = rng.choice(list(ROWS), 3000).tolist()
    delays = [None if rng.random() < 0.05 else rng.normal(10, 4) for _ in paths]

    x, iterates = np.array([0.0, 3.0, 0.0]), []
    for path, y in zip(paths, delays, strict=True):
        if y is not None:
            norm = np.linalg.norm(ROWS[path])
            a, eta = np.array(ROWS[path]) / norm, step[0] / (1 + len(iterates) / step[1]) ** step[2]
            x = x + eta * (y / norm - a @ x) * a
            iterates.append(x)

    log = write(json_lines({"path": p, "delay_ms": y} for p, y in zip(paths, delays, strict=True)))
    flags = ["--method", method, "--step", ",".join(map(str, step))]
    snapshot = replay(log, "--topology", write(WEIGHTED, "t.json"), *flags)
    expected = x if method == "sak" else np.mean(iterates, axis=0)
    assert list(by_link(snapshot).values()) == pytest.approx(expected, abs=1e-10)
    assert (snapshot["samples"], snapshot["lost"]) == (len(iterates), delays.count(None))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sequence", ["iid", "markov", "drift", "switch"])
def test_the_papers_experiment_reaches_its_limit(method, sequence):
    topology, truth = paper_network()
    probes = Simulator(topology, truth, Scenario(sequence=sequence, queue=10)).batches(10**6)
    snapshot = snapshot_of(engine_after(probes, topology, method=method))
    means = [by_link(snapshot)[str(link)] for link in range(1, 14)]
    assert means == pytest.approx(CLOSED_FORM, abs=0.5)
    assert means == pytest.approx(TABLE_1, abs=1.2)
    assert not any(by_link(snapshot, "identifiable").values())


def test_three_rows_are_enough(write):
    snapshot = replay(write("links,delay_ms\na|b,7\nb|c,8\na|c,5\n"))
    assert by_link(snapshot) == pytest.approx({"a": 2, "b": 5, "c": 3})
    assert all(by_link(snapshot, "identifiable").values())


@pytest.mark.parametrize("method", METHODS)
def test_a_new_route_leaves_other_links_alone(method):
    estimator = Estimator(settings=Settings(method=method))
    for record in TRIANGLE * 3000:
        estimator.apply(record)
    before = by_link(estimator.snapshot())
    estimator.update([["x", "y"]], [100])
    after = estimator.snapshot()
    assert {link: by_link(after)[link] for link in "abc"} == pytest.approx(before, abs=1e-4)
    assert by_link(after, "identifiable") == dict.fromkeys("abc", True) | dict.fromkeys("xy", False)


def test_only_measured_paths_identify_a_link():
    estimator = Estimator(Topology({"long": ["a", "b"], "short": ["a"]}))
    estimator.update(["long", "short"], [5, None])
    assert by_link(estimator.snapshot(), "identifiable") == {"a": False, "b": False}
    estimator.update(np.array(["short"]), np.array([2.0]))
    assert by_link(estimator.snapshot(), "identifiable") == {"a": True, "b": True}


def test_a_link_with_only_lost_probes_has_no_mean():
    estimator = Estimator()
    estimator.update([["a"]], [None])
    assert by_link(estimator.snapshot()) == {"a": None}


@pytest.mark.parametrize(
    ("routes", "delays", "cause"),
    [
        (["p", "pp"], [1, 2], "did you mean 'p'"),
        (["p"], [1, 2], "ragged"),
        (["p"], [np.inf], "within"),
    ],
)
def test_a_bad_update_changes_nothing(routes, delays, cause):
    estimator = Estimator(Topology({"p": ["a"]}))
    with pytest.raises(InputError, match=cause):
        estimator.update(routes, delays)
    assert estimator.snapshot()["samples"] == 0
