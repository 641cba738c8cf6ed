"""The long-run and the recent loss of each link and group, and the loss that none accounts for."""

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.arrays import Bools, Floats, Json
from pipeline.engine.state import State
from pipeline.estimation.kaczmarz import RouteMeans
from pipeline.estimation.loss import Probes, losses, to_blame, unplaced
from pipeline.estimation.uncertainty import LEAST_SAMPLES
from pipeline.network.names import WAY_BACK
from pipeline.records.names import route_label
from pipeline.snapshot.partial import NEGLIGIBLE_WEIGHT, rests_on
from pipeline.snapshot.recent_routes import RecentRoutes
from pipeline.snapshot.solver_cache import SolverCache
from pipeline.snapshot.subjects import Subjects
from pipeline.timing.rhythm import RouteActivity

_MOST_UNPLACED = 10
_ENOUGH_TO_BOUND = 50  # probes
_NEXT_TO_NONE = 0.005  # half of what one lost probe adds to a recent loss


class LossFigures:
    def __init__(self, state: State, cache: SolverCache, subjects: Subjects, means: Solver) -> None:
        self._state, self._cache, self._subjects = state, cache, subjects
        activity = RouteActivity.saved(state.arrays)
        count, sent = RouteMeans.saved(state.arrays).count, activity.delivered + activity.lost
        self._probed = probed = sent > 0
        self._solver = means
        if not np.array_equal(probed, count > 0):
            self._solver = cache.solver("loss", probed, np.maximum(count, 0.5))
        self._probes = Probes(activity.delivered[probed], activity.lost[probed])
        self._placed, self._overruled = losses(self._solver, self._probes, subjects.sums)
        self.stopped_short: list[str] = []
        self._note_progress("loss", self._solver)
        self.long_run = np.where(
            subjects.least(cache.total(sent)) >= LEAST_SAMPLES, self._placed, np.nan
        )

    def recent(self, routes: RecentRoutes) -> tuple[Floats, Bools]:
        """The recent loss, and what is down. The routes over a dead link say nothing of others."""
        down = np.zeros(self._subjects.sums.shape[0], np.bool_)
        telling = ~routes.unplaced
        if routes.dead.any():
            suspect, outdated = routes.unanswered()
            down = self._down(routes.dead & ~outdated, suspect)
            telling &= ~outdated & ~self._cache.crossing(suspect)
        loss = self._solved(Probes(*(counts * telling for counts in routes.probes)), routes.is_cut)
        return np.where(down, 1.0, loss), down

    def _down(self, dead: Bools, suspect: Bools) -> Bools:
        names, sums = self._state.links, self._subjects.sums
        suspects = {names[link]: link for link in np.flatnonzero(suspect).tolist()}
        # A way back that is only assumed is the same cable, and no rival.
        backs = {
            link: suspects[out]
            for name, link in suspects.items()
            if name.startswith(WAY_BACK) and (out := name.removeprefix(WAY_BACK)) in suspects
        }
        rivals, down = suspect.copy(), np.zeros(sums.shape[0], np.bool_)
        rivals[list(backs)] = False
        down[to_blame(self._cache.matrix[np.flatnonzero(dead)], rivals, sums)] = True
        for alert in self._state.alerts:  # it may know more: which way, or that a device is dead
            if alert["kind"] == "loss" and (len(alert["links"]) == 1 or "device" in alert):
                down[[suspects[name] for name in alert["links"] if name in suspects]] = True
        return down | self._subjects.most(down[: len(names)])

    def _solved(self, counts: Probes, is_cut: Bools) -> Floats:
        probed, sums = self._probed, self._subjects.sums
        delivered, lost = counts
        live = delivered + lost > 0
        solver = self._solver
        if lost.any() or not live[probed].all():
            weights = np.where(live, np.maximum(delivered, 0.5), NEGLIGIBLE_WEIGHT)
            solver = self._cache.solver("loss", probed, weights)
        # Recent probes are too few to overrule the solve, so the long run says where it misleads.
        loss, _ = losses(solver, Probes(delivered[probed], lost[probed]), sums, self._overruled)
        probes = self._subjects.least(self._cache.total(np.ceil(delivered + lost).astype(np.int64)))
        if (unsplit := rests_on(solver, ~live[probed], sums)).any():
            most = self._most_loss(Probes(delivered, lost))
            bounded = np.where(most <= _NEXT_TO_NONE, np.minimum(loss, most), np.nan)
            loss = np.where(unsplit, bounded, loss)
        if is_cut.any():
            loss = np.minimum(loss, self._loss_of_rest(counts, is_cut))
        self._note_progress("recent_loss", solver)
        return np.where(probes < LEAST_SAMPLES, np.nan, loss)

    def _loss_of_rest(self, counts: Probes, is_cut: Bools) -> Floats:
        """The few probes since a change are noisy, so a link is held to what its others show."""
        delivered, lost = (self._cache.total(np.rint(part * ~is_cut)) for part in counts)
        is_known = delivered >= _ENOUGH_TO_BOUND
        most: Floats = self._subjects.sums @ np.where(is_known, lost / (delivered + lost + 1e-9), 1)
        return most

    def _most_loss(self, probes: Probes) -> Floats:
        """However loss is split, a link has no more of it than the best route over it."""
        is_known = probes.delivered + probes.lost >= LEAST_SAMPLES
        best = -self._cache.latest(np.where(is_known, -probes.attenuation(), np.nan))
        most: Floats = -np.expm1(-(self._subjects.sums @ best))
        return most

    def unplaced(self) -> list[Json]:
        """The worst of the routes whose loss the links' figures do not explain."""
        delivered, lost = self._probes
        if not lost.any():
            return []
        found = unplaced(self._solver.routing, self._probes, self._placed, self._subjects.sums)
        share, rows = (lost / (delivered + lost))[found], np.flatnonzero(self._probed)[found]
        return [
            {"path": route_label(self._state.routes[rows[i]])[:1000], "loss": float(share[i])}
            for i in np.argsort(-share, kind="stable")[:_MOST_UNPLACED]
        ]

    def _note_progress(self, field: str, solver: Solver) -> None:
        if self._probes.lost.any() and not solver.converged:
            self.stopped_short.append(field)
