"""The compiled parts of a review, each beside a plain way to the same answer."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from scipy.stats import power_divergence

from pipeline.detection.loss_counts import RouteLosses, link_losses
from pipeline.detection.slow_routers import ending_at_slow_routers
from pipeline.detection.subnetwork import Subnetwork, first_highest


def subnetwork(dense):
    return Subnetwork(scipy.sparse.csr_array(np.array(dense, float)), np.arange(len(dense)))


def test_the_first_of_equal_values_is_the_highest():
    values, groups = np.array([-1, 3, -1, 3, 2.0]), np.array([0, 1, 0, 1, 1])
    assert first_highest(values, groups, 2).tolist() == [0, 1]


def test_a_links_overlap_is_its_column_of_the_normal_matrix():
    rng = np.random.default_rng(0)
    dense = np.eye(6)[np.arange(30) % 6] + rng.random((30, 6)) * (rng.random((30, 6)) < 0.3)
    precision = rng.random(30)
    overlap = subnetwork(dense).overlap(np.array([4]), precision)
    assert overlap == pytest.approx(dense.T @ (precision * dense[:, 4]))


def test_a_links_gain_is_the_g_test_unless_its_routes_lose_unevenly():
    net = subnetwork(np.repeat(np.eye(3), 3, axis=0))
    lost = np.array([20, 22, 18, 60, 0, 0, 0, 1, 0.0])
    routes = RouteLosses(lost, np.full(9, 100.0), np.zeros(9), np.full(9, 0.01))
    links = link_losses(net, routes, np.ones(9, bool), 0.05)
    g_test = power_divergence([60, 240], [3, 297], lambda_="log-likelihood").statistic
    assert links.gain == pytest.approx([g_test, 0, 0])
    assert links.is_proven.tolist() == [True, False, False]
    assert links.rise(0) == pytest.approx(0.19)


def test_a_slow_path_is_excused_only_by_a_healthy_one_that_begins_with_it():
    rng = np.random.default_rng(0)
    walks = (tuple(rng.permutation(list("abcde"))[: rng.integers(1, 5)]) for _ in range(80))
    names = list(dict.fromkeys(walks))
    net = subnetwork([[link in route for link in "abcde"] for route in names])
    hops = SimpleNamespace(network=SimpleNamespace(routes=SimpleNamespace(names=names)))
    rises = rng.choice([0.0, 10.0], len(names))
    slow, healthy = np.flatnonzero(rises), [names[row] for row in np.flatnonzero(rises == 0)]
    excused = [r for r in slow if any(other[: len(names[r])] == names[r] for other in healthy)]
    assert 0 < len(excused) < len(slow)
    assert sorted(ending_at_slow_routers(hops, net, slow, rises, rises)) == excused
