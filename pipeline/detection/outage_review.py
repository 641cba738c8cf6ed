"""Which links explain the routes that have stopped delivering: Boolean tomography.

A dead route says only that one of its links failed it. A delivered probe shows that none of its
links was dead then. Among the links that remain, a greedy set cover finds the fewest.
"""

from collections import defaultdict

import numpy as np

from pipeline.algebra.sparse import columns_in
from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.area import Area, Finding
from pipeline.detection.faults import added_by_faults
from pipeline.detection.loss_baseline import LossRoutes, is_dead
from pipeline.detection.rings import ages
from pipeline.detection.tuning import RECENT
from pipeline.detection.watch import Watch


def dead_routes(watch: Watch, routes: LossRoutes) -> Bools:
    """Those that no open fault accounts for."""
    dead = routes.run >= tuning.DEAD_RUN
    if dead.any():
        table = routes.at(np.flatnonzero(dead))
        shadow = added_by_faults(table, watch.loss.faults)
        expected = (watch.usual_loss(table) + shadow).clip(max=1)
        dead[dead] = is_dead(table.run, expected) & (shadow < tuning.SHADOW)
    return dead


class OutageReview:
    def __init__(self, watch: Watch, area: Area, dead: Bools, loss_around: Floats) -> None:
        self._surprise = -2 * np.log(loss_around.clip(tuning.LEAST_USUAL_LOSS))  # of one loss
        self._area, self._net = area, area.net
        net, self._table = area.net, watch.loss.routes.at(area.net.rows)
        self._dead, self._run = dead, self._table.run
        self._run_began = self._table.last_time - (self._run.clip(max=RECENT) - 1) * self._table.gap
        shadow = added_by_faults(self._table, watch.loss.faults)
        self._failing = (self._run > 0) & (shadow < tuning.SHADOW)
        self._last_delivery = net.link_max(watch.delay.routes.last_tick[net.rows])
        # The ticks of each route's losses, the latest first.
        self._losses = watch.tick - np.sort(ages(self._table, watch.tick), axis=1)

    def findings(self, explained: Bools) -> list[Finding]:
        """Also marks the routes that they explain."""
        area, net, findings = self._area, self._net, []
        # A link seems dead if a dead route has lost nearly a full run since it last delivered.
        lost_since = net.link_max(np.where(self._dead, self._losses[:, tuning.DEAD_RUN - 2], -1))
        seems_dead = area.is_near & (lost_since > self._last_delivery)
        for link, rivals in self._cover(seems_dead):
            routes, _ = net.routes_of(link)
            if self._run[routes] @ self._surprise[routes] >= tuning.SURE_LOSS:
                explained[routes] = True
                began, probes = self._began(routes), self._run[routes].sum()
                links = np.append(link, rivals)
                # A route that has not been probed since may yet clear one link, and not its rival.
                crossing = np.unique(columns_in(net.by_link, links)) if len(rivals) else routes
                rows = net.rows[crossing[self._run[crossing] > 0]]
                findings.append(
                    Finding(net.columns[links], rows, np.ones(len(rows)), 1.0, began, probes)
                )
        unexplained = self._failing & ~explained
        return findings + self._dead_paths(unexplained, explained)

    def _cover(self, candidates: Bools) -> list[tuple[int, Ints]]:
        """Links that between them lie on the dead routes, each with those that would do as well."""
        area, net, left, cover = self._area, self._net, self._failing.copy(), []
        in_all = net.link_sum(self._failing)
        for _ in range(tuning.MOST_LINKS):
            worth = net.link_sum(left) + in_all / (in_all.max() + 1) / 2
            worth *= candidates & (net.link_sum(left) > 0)
            best = net.best_of_parts(worth + area.is_open * (worth > 0) * 1e-9)
            if not len(best := best[worth[best] > 0]):
                break
            shared = net.link_sum(left & net.crossing(best))
            for link in best.tolist():
                others = net.others_in_part(link)
                is_rival = (worth[others] == worth[link]) & (shared[others] == shared[link])
                cover.append((link, others[is_rival]))
            left &= ~net.crossing(best)
        # An early choice is needless if later ones lie on all its routes.
        chosen = np.array([link for link, _ in cover], int)
        depth = np.bincount(columns_in(net.by_link, chosen), minlength=len(left))
        needed = []
        for link, rivals in cover:
            routes, _ = net.routes_of(link)
            if (depth[routes][self._failing[routes]] > 1).all():
                depth[routes] -= 1
            else:
                needed.append((link, rivals))
        return needed

    def _dead_paths(self, unexplained: Bools, explained: Bools) -> list[Finding]:
        area, net, findings = self._area, self._net, []
        sure = unexplained & self._dead & (self._run >= tuning.SURELY_DEAD_RUN)
        sure &= self._run * self._surprise >= tuning.SURE_LOSS
        # Routes that failed along with these are a probe or two behind them.
        nearly = unexplained & (self._run >= tuning.DEAD_RUN - 1)
        hurt = nearly & net.parts_with(sure)[net.route_part]
        explained |= hurt
        hurt_on_link = net.link_sum(hurt)
        by_part: defaultdict[int, list[int]] = defaultdict(list)
        for route in np.flatnonzero(hurt).tolist():
            by_part[net.route_part[route]].append(route)
        for _, routes in sorted(by_part.items()):
            columns = net.columns[self._bundle(routes, hurt_on_link)]
            for route in routes:
                finding = area.path_finding(
                    route, 1.0, float(self._run_began[route]), self._run[route]
                )
                findings.append(finding._replace(columns=columns, is_partial=len(columns) > 0))
        return findings

    def _bundle(self, hurt: list[int], hurt_on_link: Floats) -> Ints:
        """The one link that all these routes share, if there is one: it drops only some routes."""
        net, count = self._net, len(hurt)
        if count < tuning.BUNDLE_ROUTES:
            return np.zeros(0, int)
        links = np.sort(columns_in(net.matrix, np.array(hurt[:1])))
        common: Ints = links[hurt_on_link[links] == count]
        if len(np.unique(net.twin[common])) != 1:
            return common[:0]
        return common if count >= tuning.BUNDLE_SHARE * net.route_counts[common[0]] else common[:0]

    def _began(self, routes: Ints) -> float:
        """About when these routes lost the first probes of their runs."""
        times = self._run_began[routes[self._run[routes] > 0]]
        return float(times[0] if len(times) == 1 else np.median(times))
