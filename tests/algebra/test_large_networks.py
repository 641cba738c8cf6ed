"""The ways of solving and encoding that only a large network needs, against the plain ones."""

import json
import sys

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import networks
from pipeline import Settings, Topology
from pipeline.algebra import blocks, factors, halves, identifiability, lsqr, panels, solver
from pipeline.algebra.cholesky import SparseCholesky
from pipeline.algebra.identifiability import Structure
from pipeline.engine.engine import Engine
from pipeline.records import snapshots
from pipeline.records.batch import Batch
from pipeline.records.json_columns import encode_entries
from pipeline.records.json_values import Entries
from pipeline.snapshot.builder import SnapshotBuilder

SITES = 4
EXACT = ("mean", "median", "normal", "current", "jitter", "loss", "recent_loss")


@pytest.fixture(scope="module")
def sites():
    """The frozen state of separate sites, with losses, a dead path and paths that have stopped."""
    paths = networks.load("germany50").topology.paths
    topology = Topology(
        {
            f"{site}/{name}": [f"{site}/{link}" for link in links]
            for site in range(SITES)
            for name, links in paths.items()
        }
    )
    rng, routing = np.random.default_rng(0), topology.matrix()
    code = np.tile(np.arange(routing.shape[0]), 300)
    ts = 1.7e9 + np.arange(len(code)) / routing.shape[0]
    delay = rng.normal((routing @ rng.uniform(1, 9, routing.shape[1]))[code])
    delay[(rng.random(len(code)) < 0.01) | (code == 7)] = np.nan
    # Stopped paths no longer split the delay of a live one that has moved since.
    delay[(code == 3) & (ts > 1.7e9 + 250)] += 20
    sent = (code % 3 == 0) | (code >= len(paths)) | (ts < 1.7e9 + 100)
    engine = Engine(topology, Settings(), "sites")
    engine.apply(Batch.of(list(topology.paths), code, delay, ts)[sent])
    return engine.freeze()


def snapshot_of(state):
    return SnapshotBuilder("sites").snapshot(state, 1)


def figures(snapshot, field):
    return np.array([row.get(field) for row in snapshot["links"] + snapshot["groups"]], float)


@pytest.mark.parametrize("sparse_work", [np.inf, 3e5, 1])
@pytest.mark.slow
def test_sites_beyond_the_dense_budget_keep_their_figures(monkeypatch, sites, sparse_work):
    exact = snapshot_of(sites)
    monkeypatch.setattr(blocks, "_DENSE_WORK", 1)
    monkeypatch.setattr(blocks, "_SPARSE_WORK", sparse_work)
    monkeypatch.setattr(blocks, "_TRIAL_WORK", 0)
    bounded = snapshot_of(sites)
    assert (exact["approximate"], bounded["approximate"]) == ([], ["stderr"])
    for field in (*EXACT, "sum"):
        expected = figures(exact, field)
        assert figures(bounded, field) == pytest.approx(expected, abs=1e-4, nan_ok=True)
    expected = figures(exact, "stderr")
    assert figures(bounded, "stderr") == pytest.approx(expected, rel=0.4, nan_ok=True)


def test_a_solve_that_stops_short_says_so_and_withholds_what_exact_ones_do(monkeypatch, sites):
    exact = snapshot_of(sites)
    monkeypatch.setattr(blocks, "_DENSE_WORK", 1)
    monkeypatch.setattr(blocks, "_SPARSE_WORK", -1)
    monkeypatch.setattr(solver, "_SOLVE_WORK", 1)
    rough = snapshot_of(sites)
    assert set(rough["approximate"]) >= {"mean", "median", "normal", "current", "recent_loss"}
    unknown, withheld = (np.isnan(figures(snapshot, "current")) for snapshot in (exact, rough))
    assert (unknown & (figures(exact, "stale") == 0)).any()
    assert withheld[unknown].all()
    assert not withheld.all()


def test_the_factors_are_bounded_in_total(monkeypatch):
    monkeypatch.setattr(blocks, "_DENSE_WORK", 2e6)
    monkeypatch.setattr(blocks, "_SPARSE_WORK", 5e6)
    monkeypatch.setattr(blocks, "_TRIAL_WORK", 0)
    site, factored = networks.load("germany50").routing, []
    for count in (100, 200):
        split = Structure(scipy.sparse.block_diag([site] * count, "csr")).blocks
        factored.append([len(block.rows) for block in (*split.dense, split.sparse)])
        assert sum(factored[-1]) + len(split.large.rows) == count * site.shape[0]
    assert factored[0] == factored[1]
    assert len(factored[0]) > 1
    assert all(factored[0])


@pytest.mark.parametrize("crossings", [1, 2])
def test_an_earlier_snapshot_changes_no_later_one(crossings):
    """scipy sorts some matrices in place, which changes how their sums round."""
    paths = dict(networks.load("germany50").topology.paths)
    paths["last"] = dict.fromkeys(list(paths.values())[5], crossings)
    code = np.tile(np.arange(len(paths)), 700)
    delay = np.random.default_rng(0).normal(20, 1, len(code))
    delay[(code == 7) & (np.arange(len(code)) > 5000)] = np.nan  # dead lately, but not always
    engine = Engine(Topology(paths), Settings(), "net")
    engine.apply(Batch.of(list(paths), code, delay))
    builder, state = SnapshotBuilder("net"), engine.freeze()
    assert builder.snapshot(state, 1) == builder.snapshot(state, 1)


def test_no_sparse_factor_outlives_its_snapshot(monkeypatch, sites):
    """The next snapshot may be in another thread, where scipy would not free the factor."""
    made = []

    def noted(*arguments, **options):
        made.append(scipy.sparse.linalg.splu(*arguments, **options))
        return made[-1]

    monkeypatch.setattr(blocks, "_DENSE_WORK", 1)
    SnapshotBuilder("sites").snapshot(
        sites, 1
    )  # compiling a kernel holds on to its callers' frames
    monkeypatch.setattr(factors, "splu", noted)
    monkeypatch.setattr(identifiability, "splu", noted)
    builder = SnapshotBuilder("sites")
    builder.snapshot(sites, 1)
    made.append(object())  # nothing but the list holds this one
    assert len(made) > SITES + 2
    assert len(set(map(sys.getrefcount, made))) == 1


@pytest.fixture(params=["one thread", "two threads"])
def shares(request, monkeypatch):
    if request.param == "one thread":
        return 1
    monkeypatch.setattr(halves, "_LEAST_ENTRIES", 1)
    return 2


@pytest.mark.parametrize("steps", [5, 1000])
@pytest.mark.parametrize("shape", [(1, 1), (40, 90), (90, 40), (30, 32)])
def test_lsqr_takes_the_steps_that_scipy_does(monkeypatch, shares, shape, steps):
    monkeypatch.setattr(lsqr, "_BAND_COLUMNS", 16)
    rng = np.random.default_rng(0)
    entries = np.where(rng.random(shape) < 0.5, 1, rng.random(shape)) * (rng.random(shape) < 0.3)
    scale = rng.uniform(1, 2, shape[0])
    banded = lsqr.Banded.of(scipy.sparse.csr_array(entries)).with_rows_scaled(scale)
    assert len(banded.halves()) == min(shares, shape[1])
    matrix = scale[:, None] * entries
    for target in (rng.normal(size=shape[0]), np.zeros(shape[0])):
        found = lsqr.lsqr(banded, target, steps)
        limits = {"atol": lsqr.TOLERANCE, "btol": lsqr.TOLERANCE, "iter_lim": steps}
        solution, _, taken, *_ = scipy.sparse.linalg.lsqr(matrix, target, conlim=0, **limits)
        assert found.solution == pytest.approx(solution, abs=1e-8)
        assert found.converged == (taken < steps)


def random_site(rng, links):
    """Of full rank. Its factor may stay sparse or fill in altogether."""
    routes = scipy.sparse.random_array((links, links), density=min(1, 3 / links), random_state=rng)
    return scipy.sparse.vstack([routes.tocsr()[: rng.integers(links + 1)], np.eye(links)])


@pytest.mark.parametrize("order", ["as given", "sparse", "shuffled"])
@pytest.mark.parametrize("widest", [1, 5, 48])
def test_a_sparse_factor_solves_as_a_dense_one_does(monkeypatch, shares, widest, order):
    monkeypatch.setattr(panels, "_WIDEST", widest)
    rng = np.random.default_rng(widest)
    matrix = scipy.sparse.block_diag([random_site(rng, n) for n in (150, 1, 2, 30, 120)], "csr")
    if order == "sparse":
        matrix = matrix[:, factors.sparse_order(matrix.T @ matrix)[0]]
    elif order == "shuffled":
        matrix = matrix[:, rng.permutation(matrix.shape[1])]
    layout, dense = panels.Panels.of(matrix), matrix.toarray()
    assert order != "as given" or len(layout.halves()) == shares
    for sides in ((), (1,), (7,)):
        weights = 10 ** rng.uniform(-2, 2, len(dense))
        right = rng.normal(size=(dense.shape[1], *sides))
        expected = np.linalg.solve(dense.T @ (weights[:, None] * dense), right)
        assert factors.sparse_inverse(layout, weights)(right) == pytest.approx(expected, abs=1e-8)


def test_weights_too_far_apart_for_a_sparse_factor_still_fit_the_heavy_route(shares):
    site = np.array([[1.0, 1.0], [1.0, 0.0]])
    matrix = scipy.sparse.csr_array(scipy.sparse.block_diag([site] * 2))
    layout, weights = panels.Panels.of(matrix), np.array([1, 1, 1, 1e-30])
    with pytest.raises(np.linalg.LinAlgError):
        SparseCholesky(layout, weights, 0.0)
    targets = np.array([5.0, 2.0, 7.0, 3.0])
    fitted = matrix @ factors.sparse_inverse(layout, weights)(matrix.T @ (weights * targets))
    assert fitted[:3] == pytest.approx(targets[:3])


NAMES = st.text(st.sampled_from('a,"\\]}é\n\0') | st.characters(codec="utf-8"))


@given(st.lists(st.tuples(NAMES, st.floats(), st.booleans(), st.integers(0, 2**62)), min_size=1))
def test_columns_encode_as_their_entries_do(rows):
    names, *others = zip(*rows, strict=True)
    value, flag, count = map(np.array, others)
    entries = Entries(link=list(names), value=value, flag=flag, count=count)
    expected = [
        {"link": name, "value": value if np.isfinite(value) else None, "flag": flag, "count": count}
        for name, value, flag, count in rows
    ]
    assert json.loads(encode_entries(entries, slice(None))) == list(entries) == expected
    assert json.dumps(entries[-1]) == json.dumps(expected[-1])


@pytest.mark.parametrize("most_bytes", [5000, 10**7])
def test_a_snapshot_in_columns_gives_the_same_records(monkeypatch, sites, most_bytes):
    monkeypatch.setattr(snapshots, "_ENTRIES_AT_ONCE", 50)
    plain, in_columns = snapshot_of(sites), SnapshotBuilder("sites").in_columns(sites, 1)
    parts = snapshots.encode_parts(in_columns, most_bytes)
    assert parts == snapshots.encode_parts(plain, most_bytes)
    assert json.loads(snapshots.encode_whole(in_columns)) == plain
