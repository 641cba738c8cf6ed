"""Accuracy on the five networks: `python -m benchmarks.accuracy [SECTION...]`.

The section `real` needs REAL_DATA to name a folder that holds the RTT series in `rtt-changes`.
"""

import lzma
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

from benchmarks import networks
from benchmarks.networks import GRAPHS, Network
from benchmarks.report import print_table
from pipeline.arrays import Bools, Floats, Json
from pipeline.engine.engine import Engine
from pipeline.estimation.uncertainty import standard_errors
from pipeline.records.batch import Batch
from pipeline.records.settings import METHODS, Settings
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.snapshot.link_figures import LinkFigures
from pipeline.snapshot.solver_cache import SolverCache
from producers.scheduler import POLICIES
from producers.simulation.faults import Fault

SEEDS = range(3)
# A larger network has more links to judge by, and takes longer.
COVERAGE_SEEDS = {"geant": 30, "germany50": 30, "europe": 10, "caida": 10, "world": 3}
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "100,000 uniform": (10**5, {}),
    "100,000 Markov": (10**5, {"sequence": "markov"}),
    "1,000,000 uniform": (10**6, {}),
    "1,000,000 Markov": (10**6, {"sequence": "markov"}),
    "1,000,000 heavy-tailed": (10**6, {"delays": "pareto"}),
    "1,000,000 correlated links": (10**6, {"correlation": 0.5}),
    "1,000,000 correlated in time": (10**6, {"wander": 0.5}),
}


def snapshot_after(network: Network, batches: Iterable[Batch], method: str = "settled") -> Json:
    engine = Engine(network.topology, Settings(method=method), "bench")
    for batch in batches:
        engine.apply(batch)
    return SnapshotBuilder("bench").snapshot(engine.freeze(), 1)


def field(snapshot: Json, name: str) -> Floats:
    return np.array([link[name] for link in snapshot["links"]], float)


@cache
def row_space(name: str) -> Floats:
    """An orthonormal basis, by dense algebra that shares nothing with the product."""
    routing = networks.load(name).routing
    values, vectors = scipy.linalg.eigh((routing.T @ routing).toarray())
    basis: Floats = vectors[:, values > 1e-8]
    return basis


def limit_point(name: str) -> Floats:
    """What endless probes would give from a zero start; errors are measured from here."""
    return row_space(name) @ (row_space(name).T @ networks.load(name).truth)


def batch_least_squares(name: str, batch: Batch) -> Floats:
    """Each sample is weighted by the inverse of its path's true variance."""
    routing, basis = networks.load(name).routing, row_space(name)
    precision = 1 / (1 + routing.sum(axis=1))
    count = np.bincount(batch.code, minlength=len(precision))
    total = np.bincount(batch.code, batch.value, len(precision))
    normal = basis.T @ (routing.T @ routing.multiply((count * precision)[:, None]) @ basis)
    right = basis.T @ (routing.T @ (total * precision))
    solution: Floats = basis @ np.linalg.lstsq(normal, right, rcond=1e-12)[0]
    return solution


def error_ratios(name: str, count: int, scenario: dict[str, Any], seeds: Iterable[int]) -> Floats:
    """Each method's RMS error over that of batch least squares."""
    network, squared = networks.load(name), np.zeros(1 + len(METHODS))
    for seed in seeds:
        batch = Batch.join(list(network.probes(count, seed=seed, **scenario)))
        estimates = [field(snapshot_after(network, [batch], m), "mean") for m in METHODS]
        errors = np.array([batch_least_squares(name, batch), *estimates]) - limit_point(name)
        squared += (errors**2).sum(axis=1)
    ratios: Floats = np.sqrt(squared[1:] / squared[0])
    return ratios


def coverage(name: str, count: int, seeds: Iterable[int], **scenario: Any) -> float:
    network, covered = networks.load(name), []
    for seed in seeds:
        snapshot = snapshot_after(network, network.probes(count, seed=seed, **scenario))
        covered.append(_covered(snapshot, network))
    return float(np.concatenate(covered).mean())


def widening(name: str, count: int) -> float:
    """On independent delays, the mean of `stderr` over the error that takes them as such."""
    network = networks.load(name)
    engine = Engine(network.topology, Settings(), "bench")
    for batch in network.probes(count):
        engine.apply(batch)
    state = engine.freeze()
    figures = LinkFigures(state, Settings(), SolverCache(state.arrays, len(state.links)), 0.0)
    plain = standard_errors(figures.solver, figures.spread)[figures.solver.structure.group]
    return float(np.nanmean(field({"links": figures.links({})}, "stderr") / plain))


def median_shifts(name: str, count: int) -> Floats:
    """How far medians move when the busiest link is 900 ms slower for a tenth of the log."""
    network = networks.load(name)
    batch = Batch.join(list(network.probes(count)))
    healthy = snapshot_after(network, [batch])
    crosses = network.routing[:, [network.routing.sum(axis=0).argmax()]].toarray()[:, 0]
    during = slice(count * 4 // 10, count * 5 // 10)
    batch.value[during] += 900 * crosses[batch.code[during]]
    moved = field(snapshot_after(network, [batch]), "median") - field(healthy, "median")
    shifts: Floats = np.abs(moved[field(healthy, "identifiable") == 1])
    return shifts


@cache
def real_noise() -> list[Floats]:
    """Of each series, the longest stretch with no labelled change of level, less its mean."""
    stretches = []
    for file in sorted(Path(os.environ["REAL_DATA"], "rtt-changes").glob("*.csv.xz")):
        with lzma.open(file, "rt") as text:
            rtt, change = np.loadtxt(text, delimiter=";", skiprows=1, usecols=(1, 2)).T
        parts = np.split(rtt, np.flatnonzero(change))
        longest = max((part[part > 0] for part in parts), key=len)
        stretches.append(longest - longest.mean())
    return stretches


def real_coverage(name: str, rounds: int, seeds: Iterable[int]) -> float:
    """Each link replays a real stretch from a random start, and each round probes every path."""
    network, covered = networks.load(name), []
    paths = list(network.topology.paths)
    stretches = [stretch for stretch in real_noise() if len(stretch) >= 2 * rounds]
    codes = np.tile(np.arange(len(paths), dtype=np.int32), rounds)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        chosen = (stretches[i] for i in rng.integers(len(stretches), size=len(network.truth)))
        noise = np.array([np.roll(each, rng.integers(len(each)))[:rounds] for each in chosen])
        delays = (network.routing @ (network.truth[:, None] + noise)).T.ravel()
        batch = Batch.of(paths, codes, delays, np.full(len(codes), np.nan))
        covered.append(_covered(snapshot_after(network, [batch]), network))
    return float(np.concatenate(covered).mean())


def _covered(snapshot: Json, network: Network) -> Bools:
    inside = np.abs(field(snapshot, "mean") - network.truth) <= 1.96 * field(snapshot, "stderr")
    covered: Bools = inside[field(snapshot, "identifiable") == 1]
    return covered


def jitter_and_loss_errors(name: str, count: int) -> tuple[float, float]:
    """Median errors on identifiable links, ten of which lose 5%. A null counts as a miss."""
    network = networks.load(name)
    known = np.flatnonzero((row_space(name) ** 2).sum(axis=1) > 1 - 1e-8)
    lossy = np.random.default_rng(0).choice(known, 10, replace=False)
    links = network.topology.links
    faults = tuple(Fault(links[link], loss=0.05) for link in lossy)
    snapshot = snapshot_after(network, network.probes(count, faults=faults))
    jitter = np.abs(field(snapshot, "jitter")[known] / networks.QUEUE_MS - 1)
    loss = np.abs(field(snapshot, "loss")[lossy] - 0.05)
    return float(np.median(np.fmin(jitter, np.inf))), float(np.median(np.fmin(loss, np.inf)))


def scheduled_error(name: str, policy: str, seeds: Iterable[int]) -> float:
    network = networks.load(name)
    runs = (network.probes(300_000, seed=seed, schedule=policy) for seed in seeds)
    errors = [field(snapshot_after(network, run), "mean") - limit_point(name) for run in runs]
    return float(np.sqrt(np.mean(np.square(errors))))


def _methods() -> Iterator[Sequence[object]]:
    for case, (count, scenario) in CASES.items():
        ratios = np.array([error_ratios(name, count, scenario, SEEDS) for name in GRAPHS])
        yield from ([case, method, *row] for method, row in zip(METHODS, ratios.T, strict=True))


def _trust() -> Iterator[Sequence[object]]:
    cases: dict[str, Json] = {
        "independent": {},
        "heavy-tailed": {"delays": "pareto"},
        "correlated in time": {"wander": 0.5},
    }
    for case, scenario in cases.items():
        shares = (coverage(name, 10**5, range(COVERAGE_SEEDS[name]), **scenario) for name in GRAPHS)
        yield [f"coverage, {case}", *(f"{share:.1%}" for share in shares)]
    jitter, loss = zip(*(jitter_and_loss_errors(name, 2 * 10**6) for name in GRAPHS), strict=True)
    yield ["median jitter error", *(f"{error:.1%}" for error in jitter)]
    yield ["median loss error, points", *(100 * error for error in loss)]


def _wander() -> Iterator[Sequence[object]]:
    shares = (coverage(name, 2 * 10**6, range(5), wander=0.5) for name in GRAPHS)
    yield ["coverage, correlated in time, long log", *(f"{share:.1%}" for share in shares)]
    yield ["widening on independent delays", *(widening(name, 10**5) for name in GRAPHS)]


def _medians() -> Iterator[Sequence[object]]:
    shifts = [median_shifts(name, 10**6) for name in GRAPHS]
    yield ["largest shift, ms", *map(np.max, shifts)]


def _real() -> Iterator[Sequence[object]]:
    for hours in (6, 24) if "REAL_DATA" in os.environ else ():
        shares = (real_coverage(name, 15 * hours, range(3)) for name in GRAPHS)
        yield [f"coverage, real noise, {hours} hours", *(f"{share:.1%}" for share in shares)]


def _scheduling() -> Iterator[Sequence[object]]:
    errors = np.array([[scheduled_error(n, p, range(8)) for n in GRAPHS] for p in POLICIES])
    return ([policy, *row] for policy, row in zip(POLICIES, errors / errors[0], strict=True))


SECTIONS = {
    "methods": ("RMS error over batch weighted least squares", ["samples", "method"], _methods),
    "trust": ("Standard errors, jitter and loss", ["figure"], _trust),
    "wander": ("Standard errors when load wanders", ["figure"], _wander),
    "real": ("Standard errors on real noise", ["figure"], _real),
    "medians": ("Medians under a passing fault", ["figure"], _medians),
    "scheduling": ("RMS error over that of uniform probing", ["policy"], _scheduling),
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        title, labels, rows = SECTIONS[section]
        print_table(title, [*labels, *GRAPHS], rows())
