"""Each link's loss, by loss tomography.

With independent links, a route's delivery rate is the product of its links' rates. So its
attenuation, -log(delivery), adds along it as delay does, and the same least squares finds it.

The logarithm says little of a route that loses nearly everything, so two plain facts overrule the
solve. A link loses no more than any route over it. A dead route is a link's doing only if all its
other links deliver.
"""

from typing import NamedTuple

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.algebra.sparse import pattern
from pipeline.arrays import Bools, Floats, Ints, Sparse

_SURE = 4.0  # standard errors
_MATERIAL = 0.01  # the least unexplained attenuation worth a note


class Probes(NamedTuple):
    """Each route's counts. Recent ones are not whole numbers."""

    delivered: Floats | Ints
    lost: Floats | Ints

    def attenuation(self) -> Floats:
        # Half a probe keeps the logarithm of a dead route finite.
        sent = np.maximum(self.delivered + self.lost, 1)
        attenuation: Floats = -np.log(np.maximum(self.delivered, 0.5) / sent)
        return np.where(self.lost > 0, attenuation, 0)

    def bound(self, side: int) -> Floats:
        """The least (-1) or the most (1) that the attenuation can be, by Wilson's interval."""
        sent = np.maximum(self.delivered + self.lost, 1e-9)
        reach = _SURE * np.sqrt(self.delivered * self.lost / sent + _SURE**2 / 4)
        delivery = (sent - self.lost + _SURE**2 / 2 - side * reach) / (sent + _SURE**2)
        bound: Floats = -np.log(np.maximum(delivery, 1e-300))
        return bound


class Losses(NamedTuple):
    share: Floats  # of the probes over each row's links; NaN where it cannot be placed
    overruled: Bools  # the rows on which the solve put more than a route over them loses


def losses(solver: Solver, probes: Probes, sums: Sparse, doubted: Bools | None = None) -> Losses:
    """The `doubted` rows are held to what their best route measures, with no room for chance."""
    determined = solver.structure.determines(sums)
    if not probes.lost.any():
        return Losses(np.where(determined, 0.0, np.nan), np.zeros_like(determined))
    routing, measured = solver.routing, probes.attenuation()
    attenuation = np.maximum(sums @ solver.solve(measured), 0)
    ceiling, at_ceiling = _tightest_route(routing, probes.bound(1), measured)
    overruled = attenuation > sums @ ceiling
    best = sums @ at_ceiling / np.diff(sums.indptr)
    if doubted is not None:
        overruled |= doubted & (attenuation > best)
    attenuation[overruled] = best[overruled]
    loss = np.where(determined, -np.expm1(-attenuation), np.nan)

    dead = (probes.delivered == 0) & (probes.lost > 0)
    if dead.any():
        crosses = pattern(routing).astype(np.float64)
        suspect = (crosses.T @ (probes.delivered > 0) == 0) & (crosses.T @ dead > 0)
        loss[sums @ suspect > 0] = np.nan
        loss[to_blame(crosses[np.flatnonzero(dead)], suspect, sums)] = 1.0
    return Losses(loss, overruled)


def to_blame(dead_routes: Sparse, suspect: Bools, sums: Sparse) -> Ints:
    """The rows of `sums` that hold all the suspect links of some dead route."""
    suspects = pattern(dead_routes).astype(np.float64).multiply(suspect).tocsr()
    shared = (sums @ suspects.T).tocoo()
    has_them_all = (shared.data > 0) & (shared.data == suspects.sum(axis=1)[shared.col])
    rows: Ints = shared.row[has_them_all]
    return rows


def unplaced(routing: Sparse, probes: Probes, loss: Floats, sums: Sparse) -> Bools:
    """The routes that surely lose more than the figures of their links and groups explain."""
    with np.errstate(divide="ignore"):
        attenuation = np.nan_to_num(-np.log1p(-loss), posinf=1e3)
    explained = routing @ (sums.T @ (attenuation / np.diff(sums.indptr)))
    beyond: Bools = probes.bound(-1) > explained + _MATERIAL
    return beyond


def _tightest_route(routing: Sparse, most: Floats, measured: Floats) -> tuple[Floats, Floats]:
    """For each link, the lowest ceiling that a route puts on it, and what that route measures."""
    lengths, link, weight = np.diff(routing.indptr), routing.indices, np.abs(routing.data)
    ceilings = np.repeat(most, lengths) / weight
    ceiling, at_ceiling = np.full(routing.shape[1], np.inf), np.zeros(routing.shape[1])
    np.minimum.at(ceiling, link, ceilings)
    tightest = ceilings == ceiling[link]
    at_ceiling[link[tightest]] = (np.repeat(measured, lengths) / weight)[tightest]
    return ceiling, at_ceiling
