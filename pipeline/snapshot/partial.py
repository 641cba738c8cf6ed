"""Solves in which some routes have nothing to say.

Leaving them out would mean a new elimination whenever that set changes. They stay in at a
negligible weight instead, and the figures that still depend on them are withheld.
"""

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.arrays import Bools, Sparse

NEGLIGIBLE_WEIGHT = 1e-6


def rests_on(solver: Solver, routes: Bools, sums: Sparse) -> Bools:
    """The sums that move when only these routes do, and so are not determined by the others."""
    if not routes.any():
        return np.zeros(sums.shape[0], np.bool_)
    sway = solver.solve(routes * np.random.default_rng(0).uniform(1, 100, len(routes)))
    moved: Bools = np.abs(sums @ sway) > 0.5
    if not solver.converged:  # a solve that stops short has not yet moved all that it would
        moved |= sums @ solver.structure.crowded_out_with(routes) > 0
    return moved
