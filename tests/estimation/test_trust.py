"""Accuracy, standard errors, groups, fit, jitter and loss, against the simulated truth."""

import numpy as np
import pytest

from benchmarks import accuracy, networks
from pipeline import Estimator, Settings, Topology
from producers import Scheduler
from tests.support import by_link, engine_after, snapshot_of


@pytest.mark.parametrize("name", ["geant", "germany50", "europe", "caida"])
@pytest.mark.parametrize("sequence", ["iid", "markov"])
@pytest.mark.slow
def test_the_default_is_close_to_batch_least_squares(name, sequence):
    settled, _, _ = accuracy.error_ratios(name, 100_000, {"sequence": sequence}, range(2))
    assert settled <= 1.3


def test_averaged_is_within_twice_batch_least_squares():
    _, averaged, _ = accuracy.error_ratios("germany50", 10**6, {}, range(1))
    assert averaged <= 2


@pytest.mark.parametrize("name", ["geant", "caida"])
def test_intervals_cover_the_truth(name):
    assert 0.92 <= accuracy.coverage(name, 30_000, range(30)) <= 0.98


def test_jitter_and_loss():
    jitter, loss = accuracy.jitter_and_loss_errors("germany50", 500_000)
    assert jitter < 0.3 and loss < 0.01


def test_a_link_measured_alone_has_the_textbook_figures():
    delays, estimator = [3.0, 5.0, 4.0, 9.0, 4.0], Estimator()
    estimator.update([["a"]] * 4, delays[:4])
    assert by_link(estimator.snapshot(), "stderr") == {"a": None}  # too few
    estimator.update([["a"]] * 6, [delays[4], *[None] * 5])
    (link,) = estimator.snapshot()["links"]
    deviation = np.std(delays, ddof=1)
    expected = (deviation / 5**0.5, deviation, 0.5)
    assert (link["stderr"], link["jitter"], link["loss"]) == pytest.approx(expected)


def test_jitter_allows_for_weights_and_known_noise():
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(10, [[2], [3], [1]], (3, 40_000))
    estimator = Estimator(Topology({"p": {"a": 2, "b": 1}, "q": ["b"]}), Settings(noise=1))
    estimator.update(["p"] * len(a), 2 * a + b + noise)
    estimator.update(["q"] * len(a), b + noise)
    assert by_link(estimator.snapshot(), "jitter") == pytest.approx({"a": 2, "b": 3}, rel=0.02)


def test_an_unconverged_iterate_has_a_wider_error():
    estimator = Estimator(settings=Settings(method="sak", step=(0.001, 1, 0)))
    estimator.update([["a"]] * 10, [100.0] * 10)
    (link,) = estimator.snapshot()["links"]
    assert link["stderr"] == pytest.approx(100 - link["mean"])


def test_links_that_travel_together_are_reported_as_a_sum():
    estimator = Estimator()
    estimator.update([["a", "b", "c"], ["c"], ["x", "y", "z"], ["z", "w"]], [10, 3, 5, 5])
    (group,) = estimator.snapshot()["groups"]
    assert (group["links"], group["sum"]) == (["a", "b"], pytest.approx(7))


@pytest.mark.parametrize("mistake", ["none", "unit", "route", "both"])
def test_the_fit_names_the_paths_that_are_wrong(mistake):
    network = networks.load("germany50")
    paths, wrong = dict(network.topology.paths), []
    names = list(paths)
    batches = list(network.probes(100_000))
    if mistake in ("unit", "both"):
        wrong.append(names[20])
        for batch in batches:
            batch.value[batch.code == 20] *= 1000
    if mistake in ("route", "both"):
        wrong.append(names[50])
        paths[names[50]] = list(paths[names[50]])[1:]
    fit = snapshot_of(engine_after(batches, Topology(paths)))["fit"]
    assert [path["path"] for path in fit["paths"]] == wrong
    assert fit["misfit"] > 1.3 if wrong else fit["misfit"] == pytest.approx(1, abs=0.2)


def shares(scheduler, measure=None):
    chosen = []
    for _ in range(20_000):
        chosen.append(scheduler.next_path())
        scheduler.observe(chosen[-1], measure and measure(chosen[-1]))
    return chosen.count("p") / len(chosen)


def test_scheduling_policies():
    uneven, rng = Topology({"p": ["a", "b", "c"], "q": ["d"]}), np.random.default_rng(0)
    assert shares(Scheduler(uneven, seed=0)) == pytest.approx(0.5, abs=0.02)
    assert shares(Scheduler(uneven, "row-norm", seed=0)) == pytest.approx(0.75, abs=0.02)
    adaptive = Scheduler(Topology({"p": ["a"], "q": ["b"]}), "adaptive", seed=0)
    noisy = shares(adaptive, lambda path: rng.normal(50, 9 if path == "p" else 1))
    assert noisy == pytest.approx(0.8 * 0.9 + 0.1, abs=0.04)


def test_adaptive_scheduling_beats_uniform():
    uniform, adaptive = (accuracy.scheduled_error("caida", p, [0]) for p in ("uniform", "adaptive"))
    assert adaptive < uniform
