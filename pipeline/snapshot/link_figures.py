"""The figures of each link and group, from a frozen state."""

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Json, Records
from pipeline.detection.clock import ClockState
from pipeline.detection.silence import RouteActivity, last_seen, overdue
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
from pipeline.snapshot.subjects import Subjects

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
        self._subjects = Subjects(len(state.links), self.solver.structure.determined_groups())
        self._figures = self._shared_figures()

    def links(self) -> list[Json]:
        count = len(self.state.links)
        return entries(
            link=self.state.links,
            mean=np.where(self._has_a_value(), self.mean, np.nan),
            identifiable=self.solver.structure.identifiable,
            **{field: column[:count] for field, column in self._figures.items()},
        )

    def groups(self) -> list[Json]:
        names, groups = self.state.links, self._subjects.groups
        return entries(
            links=[[names[i] for i in links[:_GROUP_LINKS_NAMED].tolist()] for links in groups],
            size=[len(links) for links in groups],
            sum=(self._subjects.sums @ self.mean)[len(names) :],
            **{field: column[len(names) :] for field, column in self._figures.items()},
        )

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
            "stderr": structure.summed[large.columns].any(),
        }
        return [field for field, applies in reasons.items() if applies]

    def _shared_figures(self) -> dict[str, Records]:
        """The fields that links and groups both have. A group is as weak as its weakest link."""
        cache, subjects = self.cache, self._subjects
        clock = ClockState.saved(self.state.arrays).now[0]
        fresh = self.measured & ~overdue(self._activity, self.now)
        samples = subjects.least(self.samples)
        stale = subjects.most((self.samples > 0) & (cache.total(fresh) == 0))
        stderr = np.where(samples >= LEAST_SAMPLES, self._standard_errors(), np.nan)
        return {
            "stderr": stderr,
            "current": np.where(stale | (samples == 0), np.nan, self._current(fresh)),
            "jitter": np.where(np.isnan(stderr), np.nan, self._jitter()),
            "loss": self._loss(),
            "samples": samples,
            "first_seen": subjects.most(-cache.latest(-self._activity.first_seen)),
            "last_seen": subjects.least(cache.latest(last_seen(self._activity, clock))),
            "stale": stale,
        }

    def _standard_errors(self) -> Floats:
        structure, sums = self.solver.structure, self._subjects.sums
        # Every link of a group carries the error of the group's sum.
        noise = self._subjects.most(standard_errors(self.solver, self.spread)[structure.group])
        # An iterate that has not reached least squares is off by that much besides.
        lag = sums @ (self.mean - self._least_squares)
        return np.where(structure.determines(sums), np.hypot(noise, lag), np.nan)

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
        sums = self._subjects.sums
        current: Floats = sums @ solve(recent.level[self.measured], self.mean)
        stale = ~fresh[self.measured]
        if stale.any():
            # A link that moves when only stale routes do is not determined by the live ones.
            sway = solver.solve(stale * np.random.default_rng(0).uniform(1, 100, len(stale)))
            current[np.abs(sums @ sway) > 0.5] = np.nan
        return current

    def _jitter(self) -> Floats:
        solver = self.solver
        if not self.cache.unweighted:
            solver = self.cache.solver("variance", self.measured, self.count)
        return jitters(solver, self.spread, self.settings.noise, self._subjects.sums)

    def _loss(self) -> Floats:
        delivered, lost = self._activity.delivered, self._activity.lost
        probed = delivered + lost > 0
        solver = self.solver
        if not np.array_equal(probed, self.measured):
            solver = self.cache.solver("loss", probed, np.maximum(self.count, 0.5))
        loss = losses(solver, delivered[probed], lost[probed], self._subjects.sums)
        probes = self._subjects.least(self.cache.total(delivered + lost))
        return np.where(probes >= LEAST_SAMPLES, loss, np.nan)
