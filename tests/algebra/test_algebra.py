"""Identifiability, solves and error propagation, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import networks
from pipeline import Estimator, classical_kaczmarz, closed_form
from pipeline.algebra.identifiability import Structure
from pipeline.algebra.solver import Solver
from pipeline.estimation.convergence import probes_needed


def random_routing(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 30, 2)
    weights = rng.choice([[1, 1, 1, 1], [1, 1, 2, 0.5], [0.1, 0.2, 0.3, 1 / 3]])
    dense = rng.choice(weights, shape) * (rng.random(shape) < rng.uniform(0.05, 0.5))
    dense = np.hstack([dense, dense[:, rng.integers(shape[1], size=rng.integers(3))]])
    dense = np.vstack([dense, dense[0] + dense[-1]])
    dense[0, 0] = dense[0, 0] or 1
    return dense[dense.any(axis=1)]


def svd_identifiable(dense):
    _, values, rows = np.linalg.svd(dense, full_matrices=False)
    basis = rows[values > 1e-9 * values[0]]
    return (basis**2).sum(axis=0) > 1 - 1e-11, len(basis)


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_everything_matches_the_pseudo_inverse(seed):
    dense, rng = random_routing(seed), np.random.default_rng(seed)
    matrix = scipy.sparse.csr_array(dense)
    structure = Structure(matrix)
    identifiable, rank = svd_identifiable(dense)
    assert (structure.identifiable.tolist(), structure.rank) == (identifiable.tolist(), rank)

    weights, noise, targets = rng.uniform(0.1, 10, (3, len(dense)))
    start = rng.normal(size=dense.shape[1])
    scaled = np.sqrt(weights)[:, None] * dense
    gain = np.linalg.pinv(scaled, rcond=1e-10) * np.sqrt(weights)
    solver = Solver(structure, matrix, weights)
    expected = start + gain @ (targets - dense @ start)
    assert solver.solve(targets, start) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    variance = solver.propagate(noise)[structure.group]
    for links in [*np.flatnonzero(identifiable)[:, None], *structure.determined_groups()]:
        assert variance[links[0]] == pytest.approx(gain[links].sum(axis=0) ** 2 @ noise, rel=1e-5)
    smallest = np.linalg.svd(scaled, compute_uv=False)[rank - 1] ** 2
    assert smallest * 0.999 < solver.smallest_eigenvalue() < smallest * 1.3


# A dense SVD of the largest network would take minutes.
@pytest.mark.parametrize("name", [name for name in networks.GRAPHS if name != "world"])
@pytest.mark.slow
def test_identifiability_on_real_networks(name):
    routing = networks.load(name).routing
    # QR leaves the singular vectors as they are, and makes the SVD square.
    identifiable, rank = svd_identifiable(np.linalg.qr(routing.toarray(), mode="r"))
    structure = Structure(routing)
    assert (structure.identifiable.tolist(), structure.rank) == (identifiable.tolist(), rank)


@pytest.mark.parametrize(
    ("limit", "approximate"),
    [
        ("identifiability._ELIMINATION_WORK", ["identifiable", "stderr"]),
        ("blocks._FACTORED_RANK", ["stderr"]),
    ],
)
def test_the_methods_for_huge_networks_agree_and_say_so(monkeypatch, limit, approximate):
    network = networks.load("germany50")
    estimator = Estimator(network.topology)
    for batch in network.probes(20_000):
        estimator.update([batch.routes[code] for code in batch.code], batch.value)
    exact = estimator.snapshot()
    monkeypatch.setattr(f"pipeline.algebra.{limit}", 1)
    estimator._snapshots._version = None
    rough = estimator.snapshot()
    assert (exact["approximate"], rough["approximate"]) == ([], approximate)
    for left, right in zip(exact["links"], rough["links"], strict=True):
        assert left["identifiable"] == right["identifiable"]
        assert left["mean"] == pytest.approx(right["mean"], abs=1e-6)
        assert (left["stderr"] or 0) == pytest.approx(right["stderr"] or 0, rel=0.4)


def test_classical_kaczmarz_reaches_the_closed_form():
    rng = np.random.default_rng(0)
    matrix, means, start = rng.random((3, 6)), rng.random(3), rng.random(6)
    textbook = start + matrix.T @ np.linalg.solve(matrix @ matrix.T, means - matrix @ start)
    assert closed_form(matrix, means, start) == pytest.approx(textbook)
    assert classical_kaczmarz(matrix, means, start, relaxation=1.3) == pytest.approx(textbook)


@pytest.mark.parametrize("step", [None, (0.5, 1000, 1), (0.5, 10, 0.6)])
def test_probes_needed_is_where_the_steps_add_up(step):
    size, scale, power = step or (1, 1, 0)
    steps = size / (1 + np.arange(10**6) / scale) ** power
    expected = np.searchsorted(np.cumsum(steps), np.log(100) / 0.01)
    assert probes_needed(0.01, step) == pytest.approx(expected, rel=0.01)
