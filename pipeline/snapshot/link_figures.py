"""Each link's figures, from a frozen state."""

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Json
from pipeline.detection.clock import ClockState
from pipeline.detection.silence import RouteActivity, overdue
from pipeline.engine.state import State
from pipeline.estimation.jitter import jitters
from pipeline.estimation.kaczmarz import RouteMeans, estimate
from pipeline.estimation.loss import losses
from pipeline.estimation.recent_level import RecentLevels, recent_weights
from pipeline.estimation.residual_check import check_fit
from pipeline.estimation.uncertainty import LEAST_SAMPLES, route_spread, standard_errors
from pipeline.records.json_values import entries, number
from pipeline.records.names import route_label
from pipeline.records.settings import Settings
from pipeline.snapshot.solver_cache import SolverCache

_GROUP_LINKS_NAMED = 250  # so that any group fits in a record


class LinkFigures:
    """The figures of one snapshot. NaN stands for unknown until they are written as null."""

    def __init__(self, state: State, settings: Settings, cache: SolverCache, now: float) -> None:
        self.state, self.settings, self.cache, self.now = state, settings, cache, now
        self._routes = RouteMeans.saved(state.arrays)
        self._activity = RouteActivity.saved(state.arrays)
        self.count = self._routes.count
        self.measured = self.count > 0
        self.solver = cache.solver("mean", self.measured, self.count)
        self.mean = estimate(self.solver, state.arrays, settings.method, settings.nonnegative)
        self.samples = cache.total(self.count)
        squares = self._routes.squares[self.measured]
        self.spread = route_spread(self.solver, self.count[self.measured], squares)
        self._least_squares = self.mean
        if settings.method != "settled" or settings.nonnegative:
            means = self._routes.mean[self.measured]
            self._least_squares = self.solver.solve(means, self.mean)
        self.stderr = self._standard_errors()

    def links(self) -> list[Json]:
        cache, structure = self.cache, self.solver.structure
        fresh = self.measured & ~overdue(self._activity, self.now)
        stale = (self.samples > 0) & (cache.total(fresh) == 0)
        return entries(
            link=self.state.links,
            mean=np.where(self._has_a_value(), self.mean, np.nan),
            identifiable=structure.identifiable,
            stderr=np.where(structure.identifiable, self.stderr, np.nan),
            current=np.where(stale | (self.samples == 0), np.nan, self._current(fresh)),
            jitter=self._jitter(),
            loss=self._loss(),
            samples=self.samples,
            first_seen=-cache.latest(-self._activity.first_seen),
            last_seen=cache.latest(self._activity.last_seen),
            stale=stale,
        )

    def groups(self) -> list[Json]:
        return [
            {
                "links": [self.state.links[link] for link in links[:_GROUP_LINKS_NAMED].tolist()],
                "size": len(links),
                "sum": float(self.mean[links].sum()),
                "stderr": number(self.stderr[links[0]]),
                "samples": int(self.samples[links[0]]),
            }
            for links in self.solver.structure.determined_groups()
        ]

    def fit(self) -> Json:
        means = self._routes.mean[self.measured]
        fit = check_fit(self.solver, means, self._least_squares, self.spread)
        rows = np.flatnonzero(self.measured)
        paths = [
            {
                "path": route_label(self.state.routes[rows[row]])[:1000],
                "measured": float(means[row]),
                "expected": float(means[row] - excess),
            }
            for row, excess in fit.excess.items()
        ]
        return {"redundant": fit.redundant, "misfit": number(fit.misfit), "paths": paths}

    def approximations(self) -> list[str]:
        """The fields for which the network was too large to finish the algebra."""
        structure = self.solver.structure
        _, _, large = structure.blocks
        reasons = {
            "identifiable": not structure.exact,
            "mean": not self.solver.converged,
            "stderr": structure.determined[large.columns].any(),
        }
        return [field for field, applies in reasons.items() if applies]

    def _standard_errors(self) -> Floats:
        structure = self.solver.structure
        noise = standard_errors(self.solver, self.spread)[structure.group]
        # An iterate that has not reached least squares is off by that much besides.
        lag = np.bincount(structure.group, self.mean - self._least_squares)[structure.group]
        return np.where(self.samples >= LEAST_SAMPLES, np.hypot(noise, lag), np.nan)

    def _has_a_value(self) -> Ints:
        # A link that only lost probes have named has no starting guess to fall back on.
        if self.samples.all():
            return self.samples
        named = np.array([isinstance(route, str) for route in self.state.routes], np.int64)
        return self.samples + self.cache.total(named)

    def _current(self, fresh: Bools) -> Floats:
        recent = RecentLevels.saved(self.state.arrays)
        age = ClockState.saved(self.state.arrays).now[0] - self._activity.measured
        weights = recent_weights(recent, age, self.settings.memory, fresh)
        solver = self.cache.solver("mean", self.measured, weights)
        solve = solver.solve_nonnegative if self.settings.nonnegative else solver.solve
        current = solve(recent.level[self.measured], self.mean)
        stale = ~fresh[self.measured]
        if stale.any():
            # A link that moves when only stale routes do is not determined by the live ones.
            sway = solver.solve(stale * np.random.default_rng(0).uniform(1, 100, len(stale)))
            current[np.abs(sway) > 0.5] = np.nan
        return current

    def _jitter(self) -> Floats:
        solver = self.solver
        if not self.cache.unweighted:
            solver = self.cache.solver("variance", self.measured, self.count)
        jitter = jitters(solver, self.spread, self.settings.noise)
        return np.where(np.isnan(self.stderr), np.nan, jitter)

    def _loss(self) -> Floats:
        delivered, lost = self._activity.delivered, self._activity.lost
        probed = delivered + lost > 0
        solver = self.solver
        if not np.array_equal(probed, self.measured):
            solver = self.cache.solver("loss", probed, np.maximum(self.count, 0.5))
        loss = losses(solver, delivered[probed], lost[probed])
        return np.where(self.cache.total(delivered + lost) >= LEAST_SAMPLES, loss, np.nan)
