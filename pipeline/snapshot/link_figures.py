"""The figures of each link and group, from a frozen state."""

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.arrays import Bools, Floats, Ints, Json, Records
from pipeline.detection.normal import Normals
from pipeline.detection.parameters import RECENT
from pipeline.engine.state import State
from pipeline.estimation.checkpoints import slow_swings
from pipeline.estimation.jitter import jitters
from pipeline.estimation.kaczmarz import RouteMeans, estimate
from pipeline.estimation.remedian import LatestSamples, route_medians
from pipeline.estimation.residual_check import check_fit
from pipeline.estimation.uncertainty import (
    LEAST_SAMPLES,
    route_spread,
    standard_errors,
    wander_errors,
)
from pipeline.records.json_values import Column, Entries, entries, number
from pipeline.records.names import route_label
from pipeline.records.settings import Settings
from pipeline.snapshot.loss_figures import LossFigures
from pipeline.snapshot.partial import NEGLIGIBLE_WEIGHT, rests_on
from pipeline.snapshot.pooled_changes import pooled_levels
from pipeline.snapshot.recent_routes import RecentRoutes
from pipeline.snapshot.solver_cache import SolverCache
from pipeline.snapshot.subjects import Subjects
from pipeline.timing.clock import ClockState
from pipeline.timing.rhythm import RouteActivity, last_seen

_GROUP_LINKS_NAMED = 250  # so that any group fits in a record
_LEAST_MISFIT_MS = 0.2  # hosts' own handling of a probe differs by less
_STEADY = 2.0  # times the usual step from one sample to the next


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
        self._medians, self._normals = self._route_medians(), self._route_normals()
        self.recent = RecentRoutes(state, settings, cache, now)
        self.loss = LossFigures(state, cache, self._subjects, self.solver)
        self._least_misfit = 0.0 if state.counts["values"] else _LEAST_MISFIT_MS
        self._stopped_short: list[str] = []
        self._figures = self._shared_figures()

    def links(self, places: dict[str, Column]) -> Entries:
        count = len(self.state.links)
        return Entries(
            link=self.state.links,
            **places,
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
        medians = _filled(self._medians[self.measured], means)
        witnesses = medians, _filled(self._normals[self.measured], medians)
        least = self._least_misfit
        fit = check_fit(self.solver, means, self._least_squares, self.spread, witnesses, least)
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
        reasons = {
            "identifiable": not structure.exact,
            "mean": not self.solver.converged,
            "stderr": bool(structure.simulated_blocks()),
        }
        fields = [field for field, applies in reasons.items() if applies]
        return fields + self._stopped_short + self.loss.stopped_short

    def _shared_figures(self) -> dict[str, Records]:
        """The fields that links and groups both have. A group is as weak as its weakest link."""
        cache, subjects = self.cache, self._subjects
        clock = ClockState.saved(self.state.arrays).now[0]
        samples = subjects.least(self.samples)
        stale = subjects.most((self.samples > 0) & (cache.total(self.recent.probed) == 0))
        recent_loss, down = self.loss.recent(self.recent)
        no_delay = down | subjects.most(cache.total(self.recent.fresh & self.measured) == 0)
        stderr = np.where(samples >= LEAST_SAMPLES, self._standard_errors(), np.nan)
        return {
            "stderr": stderr,
            "median": np.where(samples == 0, np.nan, self._from_routes("median", self._medians)),
            "normal": np.where(samples == 0, np.nan, self._from_routes("normal", self._normals)),
            "current": np.where(no_delay, np.nan, self._current()),
            "jitter": np.where(np.isnan(stderr), np.nan, self._jitter()),
            "loss": self.loss.long_run,
            "recent_loss": recent_loss,
            "samples": samples,
            "first_seen": subjects.most(-cache.latest(-self._activity.first_seen)),
            "last_seen": subjects.least(cache.latest(last_seen(self._activity, clock))),
            "stale": stale & ~down,
            "down": down,
        }

    def _standard_errors(self) -> Floats:
        structure, sums = self.solver.structure, self._subjects.sums
        # Every link of a group carries the error of the group's sum.
        noise = self._subjects.most(standard_errors(self.solver, self.spread)[structure.group])
        if not np.isnan(noise).all():
            swings = (swing[self.measured] for swing in slow_swings(self.state.arrays))
            noise = np.maximum(noise, wander_errors(self.solver, swings, sums))
        # An iterate that has not reached least squares is off by that much besides.
        lag = sums @ (self.mean - self._least_squares)
        return np.where(structure.determines(sums), np.hypot(noise, lag), np.nan)

    def _has_a_value(self) -> Ints:
        # A link that only lost probes have named has no starting guess to fall back on.
        if self.samples.all():
            return self.samples
        named = np.array([isinstance(route, str) for route in self.state.routes], np.int64)
        return self.samples + self.cache.total(named)

    def _current(self) -> Floats:
        recent = self.recent
        fresh = recent.up_to_date & self.measured
        weights = np.where(fresh, recent.weights, NEGLIGIBLE_WEIGHT)
        solver = self.cache.solver("mean", self.measured, weights)
        change = recent.levels - self._normals
        levels = pooled_levels(self.cache, recent, change, abs(change) > self._noise())
        solution = self._solve(solver, levels)
        current = self._supported("current", solver, solution, fresh)
        if np.isnan(current).any():
            return _filled(current, self._last_split(solver, solution, fresh))
        return current

    def _last_split(self, solver: Solver, solution: Floats, fresh: Bools) -> Floats:
        """Stale routes still split a delay, while the live ones are where they were back then."""
        cache, activity = self.cache, self._activity
        recent, level = self.recent.table, self.recent.levels
        drift = np.maximum(abs(level - recent.held), abs(level - self._normals))
        held_from = np.where(fresh, np.fmax(recent.held_from, activity.first_seen), np.nan)
        stopped = np.where(fresh, np.nan, activity.measured)
        has_new_level = cache.latest(held_from) > cache.latest(stopped)  # for each link
        moved = fresh & (~(drift <= self._noise()) | cache.crossing(has_new_level))
        # A stale route's last level may be that of a fault which has passed, so its normal is used.
        # Live routes give their fitted levels: beside their residuals, those of the stale routes
        # weigh so little that an iteration would stop before it had fitted them.
        levels = np.where(fresh, cache.matrix @ solution, self._normals)
        usable = ~moved & ~np.isnan(levels)
        refitted = self._solve(solver, _filled(levels, level))
        split = self._supported("current", solver, refitted, usable)
        return np.where(self._subjects.most(cache.total(moved) > 0), np.nan, split)

    def _noise(self) -> Floats:
        """How far each route's level may be from its normal, and still be steady."""
        return np.maximum(_STEADY * Normals.saved(self.state.arrays).scale, self._least_misfit)

    def _route_medians(self) -> Floats:
        # A state from before medians were kept has samples that they have not seen.
        seen = LatestSamples.saved(self.state.arrays).count
        enough = seen >= np.minimum(self.count, LEAST_SAMPLES)
        return np.where(enough, route_medians(self.state.arrays), np.nan)

    def _route_normals(self) -> Floats:
        routes = Normals.saved(self.state.arrays)
        return np.where(routes.count >= RECENT, routes.expected, np.nan)

    def _from_routes(self, field: str, levels: Floats) -> Floats:
        """The solve behind `mean`, over another figure of the routes, which some may lack."""
        known, solver = ~np.isnan(levels), self.solver
        if not known.any():
            return np.full(self._subjects.sums.shape[0], np.nan)
        if not known[self.measured].all():
            weights = np.where(known, self.count, NEGLIGIBLE_WEIGHT)
            solver = self.cache.solver("mean", self.measured, weights)
        solution = self._solve(solver, _filled(levels, self._routes.mean))
        return self._supported(field, solver, solution, known)

    def _solve(self, solver: Solver, levels: Floats) -> Floats:
        solve = solver.solve_nonnegative if self.settings.nonnegative else solver.solve
        return solve(levels[self.measured], self.mean)

    def _supported(self, field: str, solver: Solver, solution: Floats, usable: Bools) -> Floats:
        """The figures of links and groups, without those that rest on an unusable route."""
        sums = self._subjects.sums
        withheld = rests_on(solver, ~usable[self.measured], sums)
        if not solver.converged and field not in self._stopped_short:
            self._stopped_short.append(field)
        return np.where(withheld, np.nan, sums @ solution)

    def _jitter(self) -> Floats:
        solver = self.solver
        if not self.cache.unweighted:
            solver = self.cache.solver("variance", self.measured, self.count)
        return jitters(solver, self.spread, self.settings.noise, self._subjects.sums)


def _filled(figures: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(figures), otherwise, figures)
