"""What each route says about now.

Routes see a change one after another. Solved together in the meantime, they would put it on links
that they share with the faulty one. So a route that is behind is brought up to date, or set aside.
"""

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.engine.state import State
from pipeline.estimation.recent_level import RecentLevels, recent_weights
from pipeline.records.settings import Settings, memory_follows_rhythm
from pipeline.snapshot.loss_windows import recent_probes
from pipeline.snapshot.solver_cache import SolverCache
from pipeline.timing import tuning
from pipeline.timing.clock import ClockState
from pipeline.timing.rhythm import RouteActivity, overdue


class RecentRoutes:
    def __init__(self, state: State, settings: Settings, cache: SolverCache, now: float) -> None:
        self._cache = cache
        self.table = routes = RecentLevels.saved(state.arrays)
        self._activity = activity = RouteActivity.saved(state.arrays)
        clock = float(ClockState.saved(state.arrays).now[0])
        adapts = memory_follows_rhythm(settings)
        answered = (activity.delivered > 0) & ~overdue(activity, now)
        self.probed: Bools = (activity.lost + activity.delivered > 0) & (
            answered | ~_long_unheard(activity, now)
        )
        self.dead: Bools = self.probed & ~activity.retired & (routes.missed >= routes.dead_after)
        self.fresh: Bools = answered & ~self.dead
        self.probes, self.is_cut = recent_probes(
            routes, activity, cache, self.probed, self.dead, adapts
        )
        self.levels = routes.level
        self.weights = recent_weights(routes, clock - activity.measured, settings.memory, adapts)
        self.up_to_date = self.fresh
        if not np.isnan(routes.changed_by).all():
            self._catch_up()
        self.unplaced = self._unplaced(state)
        self.up_to_date = self.up_to_date & ~self.unplaced

    def unanswered(self) -> tuple[Bools, Bools]:
        """The links that nothing has crossed since a route over them died.

        Also the dead routes that have had no probe since a neighbour came back to life.
        """
        cache, activity, dead = self._cache, self._activity, self.dead
        outdated = dead & (cache.along(cache.latest(self.table.revived)) >= activity.heard)
        dead = dead & ~outdated
        # Its first losses may be from before the others' last answers, so take the middle one.
        died = activity.heard - activity.gap_mean * (self.table.missed - 1) / 2
        died = np.fmax(died, (activity.measured + activity.heard) / 2)
        answer = np.where(self.fresh, np.nan_to_num(activity.measured, nan=np.inf), np.nan)
        last_answer = cache.latest(answer)
        is_quiet = np.isnan(last_answer) | (
            last_answer < cache.latest(np.where(dead, died, np.nan))
        )
        return is_quiet & (cache.total(dead) > 0), outdated

    def _unplaced(self, state: State) -> Bools:
        """The routes whose trouble is on none of their links, as when a switch hides a cable."""
        hurt = self.probed & state.troubled
        if not hurt.any():
            return hurt
        named = {link for alert in state.alerts for link in alert["links"]}
        may_be_at_fault = self._cache.total(self.up_to_date & ~hurt) == 0
        may_be_at_fault |= np.array([link in named for link in state.links], np.bool_)
        return hurt & ~self._cache.crossing(may_be_at_fault)

    def _catch_up(self) -> None:
        cache, routes = self._cache, self.table
        after, by = (
            np.where(self.fresh, time, np.nan) for time in (routes.changed_after, routes.changed_by)
        )
        began, seen = cache.latest(after), cache.latest(by)
        under_way = cache.latest((after + by) / 2)
        # A link has not changed if some route has crossed it since, and stayed as it was.
        is_steady = self.fresh & (routes.outlier == 0)
        row, link = cache.matrix.tocoo().coords
        clears = is_steady[row] & (routes.calm[row] >= under_way[link]) & ~(by[row] > began[link])
        seen[link[clears]] = under_way[link[clears]] = np.nan
        # One outlier is enough where a neighbour has confirmed the change.
        follows = self.fresh & ~is_steady & (routes.calm < cache.along(seen))
        self.levels = np.where(follows, routes.latest, routes.level)
        self.weights = np.where(follows, 1.0, self.weights)
        self.up_to_date = self.fresh & ~(routes.last_time < cache.along(under_way))


def _long_unheard(activity: RouteActivity, now: float) -> Bools:
    """The routes that have had no probe lately, not even a lost one."""
    allowed: Floats = np.maximum(tuning.STALE_GAPS * activity.gap_mean, tuning.LEAST_STALE_SECONDS)
    return now - activity.heard > allowed
