"""Sets up solves over a frozen state, reusing the algebra for as long as the routes stand."""

import math

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Json, Sparse
from pipeline.estimation.convergence import probes_needed
from pipeline.estimation.sak import Step, iterate
from pipeline.estimation.solver import Solver
from pipeline.estimation.structure import Structure, squared_row_norms
from pipeline.estimation.system import Arrays, matrix_of
from pipeline.records.settings import Settings


class Analysis:
    """One system's matrix, and the structure of each set of its rows that is asked about."""

    def __init__(self, arrays: Arrays, width: int) -> None:
        self.matrix = matrix_of(arrays, width)
        self.unweighted = bool((self.matrix.data == 1).all())
        self._cache: dict[str, tuple[Bools, Sparse, Structure]] = {}

    def solver(self, purpose: str, rows: Bools, counts: Ints | Floats) -> Solver:
        """Weights are count / |a|², which gives the point that the SAK update converges to."""
        cached = [entry for name, entry in self._cache.items() if _alike(name, purpose)]
        entry = next((entry for entry in cached if np.array_equal(entry[0], rows)), None)
        if entry is None:
            routing = self.matrix if rows.all() else self.matrix[np.flatnonzero(rows)]
            routing = routing.power(2) if purpose == "variance" else routing
            entry = rows, routing, Structure(routing)
        self._cache[purpose] = entry
        _, routing, structure = entry
        return Solver(structure, routing, counts[rows] / squared_row_norms(routing))

    def total(self, per_route: Ints | Bools) -> Ints:
        """For each link, the sum over the routes that use it."""
        weights = np.repeat(per_route, np.diff(self.matrix.indptr))
        return np.bincount(self.matrix.indices, weights, self.matrix.shape[1]).astype(np.int64)

    def latest(self, per_route: Floats) -> Floats:
        """For each link, the largest figure among the routes that use it, passing over NaN."""
        result = np.full(self.matrix.shape[1], np.nan)
        np.fmax.at(result, self.matrix.indices, np.repeat(per_route, np.diff(self.matrix.indptr)))
        return result


def _alike(purpose: str, other: str) -> bool:
    return (purpose == "variance") == (other == "variance")


def estimate(solver: Solver, arrays: Arrays, settings: Settings) -> Floats:
    """What the chosen method reports. `settled` finishes its iterate over the paths' means."""
    x = iterate(arrays)
    if settings.method != "settled":
        return np.maximum(x, 0) if settings.nonnegative else x
    means = arrays["sak.row.mean"][arrays["sak.row.count"] > 0]
    return (solver.solve_nonnegative if settings.nonnegative else solver.solve)(means, x)


def convergence(solver: Solver, samples: int, step: Step | None) -> Json | None:
    """The paper's rate, with each path weighted by its share of the samples."""
    eigenvalue = solver.smallest_eigenvalue() / max(samples, 1)
    if not eigenvalue > 0:
        return None
    probes = probes_needed(eigenvalue, step)
    return {"eigenvalue": eigenvalue, "probes": math.ceil(probes) if probes < 1e18 else None}
