"""Which links explain the routes that have stopped delivering: Boolean tomography.

A dead route says only that one of its links failed it. A delivered probe shows that none of its
links was dead then. Among the links that remain, a greedy set cover finds the fewest.
"""

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.area import Area, Finding, ages
from pipeline.detection.faults import added_by_faults
from pipeline.detection.loss_baseline import is_dead
from pipeline.detection.tuning import RECENT
from pipeline.detection.watch import Watch


def dead_routes(watch: Watch, rows: Ints) -> Bools:
    """Those that no open fault accounts for."""
    table = watch.loss.routes.at(rows)
    shadow = added_by_faults(table, watch.loss.faults).sum(axis=1)
    expected = (watch.usual_loss(table) + shadow).clip(max=1)
    dead: Bools = is_dead(table.run, expected) & (shadow < tuning.SHADOW)
    return dead


class OutageReview:
    def __init__(self, watch: Watch, area: Area, loss_around: Floats) -> None:
        self._surprise = -2 * np.log(loss_around.clip(tuning.LEAST_USUAL_LOSS))  # of one loss
        self._area, self._table = area, watch.loss.routes.at(area.rows)
        self.dead = dead_routes(watch, area.rows)
        self._run = self._table.run
        shadow = added_by_faults(self._table, watch.loss.faults).sum(axis=1)
        self._failing = (self._run > 0) & (shadow < tuning.SHADOW)
        self._last_delivery = area.link_max(watch.delay.routes.last_tick[area.rows])
        # The ticks of each route's losses, the latest first.
        self._losses = watch.tick - np.sort(ages(self._table, watch.tick), axis=1)

    def findings(self, explained: Bools) -> list[Finding]:
        """Also marks the routes that they explain."""
        if not self.dead.any():
            return []
        area, findings = self._area, []
        # A link seems dead if a dead route has lost nearly a full run since it last delivered.
        lost_since = area.link_max(np.where(self.dead, self._losses[:, tuning.DEAD_RUN - 2], -1))
        seems_dead = area.is_near & (lost_since > self._last_delivery)
        for link, rivals in self._cover(seems_dead):
            routes, _ = area.routes_of(link)
            if self._run[routes] @ self._surprise[routes] >= tuning.SURE_LOSS:
                explained[routes] = True
                began, probes = self._began(routes), self._run[routes].sum()
                links = np.append(link, rivals)
                # A route that has not been probed since may yet clear one link, and not its rival.
                rows = area.rows[area.crossing(links) & (self._run > 0)]
                findings.append(
                    Finding(area.columns[links], rows, np.ones(len(rows)), 1.0, began, probes)
                )
        unexplained = self._failing & ~explained
        return findings + self._dead_paths(unexplained, explained)

    def _cover(self, candidates: Bools) -> list[tuple[int, Ints]]:
        """Links that between them lie on the dead routes, each with those that would do as well."""
        area, left, cover = self._area, self._failing.copy(), []
        in_all = area.link_sum(self._failing)
        for _ in range(tuning.MOST_LINKS):
            worth = area.link_sum(left) + in_all / (in_all.max() + 1) / 2
            worth *= candidates & (area.link_sum(left) > 0)
            best = area.best_of_parts(worth + area.is_open * (worth > 0) * 1e-9)
            if not len(best := best[worth[best] > 0]):
                break
            shared = area.link_sum(left & area.crossing(best))
            for link in best.tolist():
                others = area.links_of_part(area.part[link])
                is_rival = (worth[others] == worth[link]) & (shared[others] == shared[link])
                cover.append((link, others[is_rival & (others != link)]))
            left &= ~area.crossing(best)
        # An early choice is needless if later ones lie on all its routes.
        depth = np.bincount(area.by_link[[link for link, _ in cover]].indices, minlength=len(left))
        needed = []
        for link, rivals in cover:
            routes, _ = area.routes_of(link)
            if (depth[routes][self._failing[routes]] > 1).all():
                depth[routes] -= 1
            else:
                needed.append((link, rivals))
        return needed

    def _dead_paths(self, unexplained: Bools, explained: Bools) -> list[Finding]:
        area, findings = self._area, []
        sure = unexplained & self.dead & (self._run >= tuning.SURELY_DEAD_RUN)
        sure &= self._run * self._surprise >= tuning.SURE_LOSS
        # Routes that failed along with these are a probe or two behind them.
        nearly = unexplained & (self._run >= tuning.DEAD_RUN - 1)
        for part in np.unique(area.route_part[sure]).tolist():
            hurt = nearly & (area.route_part == part)
            explained |= hurt
            columns = area.columns[self._bundle(hurt)]
            for route in np.flatnonzero(hurt).tolist():
                began = self._began(np.array([route]))
                finding = area.path_finding(route, 1.0, began, probes=self._run[route])
                findings.append(finding._replace(columns=columns, is_partial=len(columns) > 0))
        return findings

    def _bundle(self, hurt: Bools) -> Ints:
        """The one link that all these routes share, if there is one: it drops only some routes."""
        area, count = self._area, np.count_nonzero(hurt)
        common = np.flatnonzero(area.link_sum(hurt) == count)
        if count < tuning.BUNDLE_ROUTES or len(np.unique(area.twin[common])) != 1:
            return common[:0]
        routes, _ = area.routes_of(int(common[0]))
        return common if count >= tuning.BUNDLE_SHARE * len(routes) else common[:0]

    def _began(self, routes: Ints) -> float:
        """About when the first of these routes lost the first probe of its run."""
        table = self._table.at(routes[self._run[routes] > 0])
        return float(np.median(table.last_time - (table.run.clip(max=RECENT) - 1) * table.gap))
