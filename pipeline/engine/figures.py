"""Each link's figures, from a frozen state."""

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Json, Records
from pipeline.engine.analysis import Analysis, estimate
from pipeline.engine.entries import entries, number
from pipeline.engine.state import State
from pipeline.estimation import tracking, trust
from pipeline.estimation.activity import overdue
from pipeline.estimation.fit import check_fit
from pipeline.records.names import route_label
from pipeline.records.settings import Settings

_GROUP_LINKS_NAMED = 250  # so that any group fits in a record


class Figures:
    """The figures of one snapshot. NaN stands for unknown until they are written as null."""

    def __init__(self, state: State, settings: Settings, analysis: Analysis, now: float) -> None:
        self.state, self.settings, self.analysis, self.now = state, settings, analysis, now
        self.count = self._routes("sak", "count")
        self.measured = self.count > 0
        self.solver = analysis.solver("mean", self.measured, self.count)
        self.mean = estimate(self.solver, state.arrays, settings)
        self.samples = analysis.total(self.count)
        squares = self._routes("sak", "squares")[self.measured]
        self.spread = trust.route_spread(self.solver, self.count[self.measured], squares)
        self._least_squares = self.mean
        if settings.method != "settled" or settings.nonnegative:
            means = self._routes("sak", "mean")[self.measured]
            self._least_squares = self.solver.solve(means, self.mean)
        self.stderr = self._standard_errors()

    def links(self) -> list[Json]:
        analysis, structure = self.analysis, self.solver.structure
        fresh = self.measured & ~overdue(self.state.arrays, self.now)
        stale = (self.samples > 0) & (analysis.total(fresh) == 0)
        return entries(
            link=self.state.links,
            mean=np.where(self._has_a_value(), self.mean, np.nan),
            identifiable=structure.identifiable,
            stderr=np.where(structure.identifiable, self.stderr, np.nan),
            current=np.where(stale | (self.samples == 0), np.nan, self._current(fresh)),
            jitter=self._jitter(),
            loss=self._loss(),
            samples=self.samples,
            first_seen=-analysis.latest(-self._routes("activity", "first_seen")),
            last_seen=analysis.latest(self._routes("activity", "last_seen")),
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
        means = self._routes("sak", "mean")[self.measured]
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

    def _routes(self, table: str, field: str) -> Records:
        return self.state.arrays[f"{table}.row.{field}"]

    def _standard_errors(self) -> Floats:
        structure = self.solver.structure
        noise = trust.standard_errors(self.solver, self.spread)[structure.group]
        # An iterate that has not reached least squares is off by that much besides.
        lag = np.bincount(structure.group, self.mean - self._least_squares)[structure.group]
        return np.where(self.samples >= trust.LEAST_SAMPLES, np.hypot(noise, lag), np.nan)

    def _has_a_value(self) -> Ints:
        # A link that only lost probes have named has no starting guess to fall back on.
        if self.samples.all():
            return self.samples
        named = np.array([isinstance(route, str) for route in self.state.routes], np.int64)
        return self.samples + self.analysis.total(named)

    def _current(self, fresh: Bools) -> Floats:
        levels, weights = tracking.levels(self.state.arrays, self.settings.memory, fresh)
        solver = self.analysis.solver("mean", self.measured, weights)
        solve = solver.solve_nonnegative if self.settings.nonnegative else solver.solve
        current = solve(levels[self.measured], self.mean)
        stale = ~fresh[self.measured]
        if stale.any():
            # A link that moves when only stale routes do is not determined by the live ones.
            sway = solver.solve(stale * np.random.default_rng(0).uniform(1, 100, len(stale)))
            current[np.abs(sway) > 0.5] = np.nan
        return current

    def _jitter(self) -> Floats:
        solver = self.solver
        if not self.analysis.unweighted:
            solver = self.analysis.solver("variance", self.measured, self.count)
        jitter = trust.jitters(solver, self.spread, self.settings.noise)
        return np.where(np.isnan(self.stderr), np.nan, jitter)

    def _loss(self) -> Floats:
        delivered, lost = self._routes("activity", "delivered"), self._routes("activity", "lost")
        probed = delivered + lost > 0
        solver = self.solver
        if not np.array_equal(probed, self.measured):
            solver = self.analysis.solver("loss", probed, np.maximum(self.count, 0.5))
        loss = trust.losses(solver, delivered[probed], lost[probed])
        return np.where(self.analysis.total(delivered + lost) >= trust.LEAST_SAMPLES, loss, np.nan)
