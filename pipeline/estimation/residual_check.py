"""Whether any link values explain the routes' means, and which routes spoil the fit.

The misfit is the root of the reduced chi-square, Σ (y - a·x)² / var(y) over the routes beyond the
rank. Routes at fault are found by their deleted residuals, as in Baarda's data snooping.

A fault that routes saw for different shares of their lives also spoils the fit of their means. So
a route is named only if it is out of line in figures that a passing fault leaves alone, too.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.arrays import Floats
from pipeline.estimation.uncertainty import Spread

_SIGNIFICANT = 6.0  # standard errors
_MATERIAL = 0.01  # of the route's mean
_CANDIDATES = 8
_MOST_NAMED = 10
_BORROWED_SAMPLES = 8


class Fit(NamedTuple):
    redundant: int  # routes beyond the rank; with none, anything fits
    misfit: float  # about 1 when only noise is left; NaN if that cannot be told
    excess: dict[int, float]  # for each route at fault, how far it is above what the rest imply


def check_fit(
    solver: Solver,
    means: Floats,
    solution: Floats,
    spread: Spread,
    witnesses: Iterable[Floats],
    least: float,
) -> Fit:
    """`witnesses` are those other figures of the routes. An excess under `least` is let pass."""
    redundant = len(means) - solver.structure.rank
    if redundant <= 0 or not solver.converged or not spread.known:
        return Fit(max(redundant, 0), np.nan, {})
    # A few samples give a poor variance, so lean on the typical one.
    own = (spread.samples - 1) / (spread.samples - 1 + _BORROWED_SAMPLES)
    variance = own * spread.variance + (1 - own) * spread.typical
    noise = variance / spread.samples + (1e-9 * np.abs(means).max()) ** 2 + 1e-100
    residual = means - solver.routing @ solution
    misfit = float(np.sqrt((residual**2 / noise).sum() / redundant))
    named = _culprits(solver, means, residual, noise, least)
    for levels in witnesses:
        if named:
            residual = levels - solver.routing @ solver.solve(levels, solution)
            confirmed = _culprits(solver, levels, residual, noise, least)
            named = {route: excess for route, excess in named.items() if route in confirmed}
    return Fit(redundant, misfit, named)


def _culprits(
    solver: Solver, means: Floats, residual: Floats, noise: Floats, least: float
) -> dict[int, float]:
    """One wrong route bends the fit of many, so set the worst aside and look again."""
    weights = solver.weights
    named: dict[int, float] = {}
    removed: list[Floats] = []
    # Where each solve is dear, routes far outnumber links, and a residual is nearly the excess.
    if not solver.structure.exact and np.abs(residual).max() < least / 2:
        return named
    while len(named) < _MOST_NAMED and (residual**2 > _SIGNIFICANT**2 / 2 * noise).any():
        trials = []
        for route in np.argsort(-weights * residual**2)[:_CANDIDATES].tolist():
            shape = _unexplained(solver, route, removed)
            if shape[route] < 1e-6:
                continue
            excess = residual[route] / shape[route]
            error = np.sqrt((weights * shape) ** 2 @ noise) / (weights[route] * shape[route])
            if abs(excess) > max(_SIGNIFICANT * error, _MATERIAL * abs(means[route]), least):
                trials.append((weights[route] * residual[route] * excess, route, excess, shape))
        if not trials:
            break
        best, _, excess, shape = max(trials, key=lambda trial: trial[0])
        # Routes that explain it equally well cannot be told apart.
        named |= {route: float(size) for gain, route, size, _ in trials if gain > best * (1 - 1e-6)}
        residual = residual - excess * shape
        removed.append(shape)
    return named


def _unexplained(solver: Solver, route: int, removed: list[Floats]) -> Floats:
    """The residuals that an error of 1 on this route leaves."""
    shape = np.zeros(len(solver.weights))
    shape[route] = 1
    shape -= solver.routing @ solver.solve(shape)
    for other in removed:
        shape -= other * (solver.weights @ (other * shape)) / (solver.weights @ other**2)
    return shape
