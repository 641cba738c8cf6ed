"""Weighs a suspicion of loss: which links or paths lose probes, or whether it is too soon to say.

Dead routes go to `outage_review.py` first. For partial loss, the link with the highest gain (see
`loss_counts.py`) whose routes all lose alike is blamed, and the search goes on without its routes.
"""

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.detection import tuning
from pipeline.detection.area import Area, Finding
from pipeline.detection.faults import added_by_faults
from pipeline.detection.loss_counts import LinkLosses, gain_of, link_losses, route_losses
from pipeline.detection.outage_review import OutageReview, dead_routes
from pipeline.detection.verdicts import Blame, Dismiss, Verdict, Wait
from pipeline.detection.watch import Watch


class LossReview:
    def __init__(self, watch: Watch, area: Area, now: float) -> None:
        self._watch, self._area, self._now, self._least = watch, area, now, watch.loss.least
        self._net = net = area.net
        self._table = table = watch.loss.routes.at(net.rows)
        self._shadow = added_by_faults(table, watch.loss.faults)
        rate = (watch.usual_loss(table) + self._shadow).clip(max=tuning.HIGHEST_LOSS)
        self._routes = route_losses(watch, net.rows, area.since[net.route_part], rate)

    def findings(self) -> list[Finding]:
        area, net, findings = self._area, self._net, []
        explained, pending = np.zeros(len(net.rows), np.bool_), np.zeros(net.parts, np.bool_)
        if (dead := dead_routes(self._watch, self._table)).any():
            findings += OutageReview(self._watch, area, dead, self._loss_around()).findings(
                explained
            )
            pending[net.route_part[dead & ~explained]] = True
        counted = ~explained & (self._shadow < tuning.SHADOW)
        for _ in range(tuning.MOST_LINKS):
            losses = link_losses(net, self._routes, counted, self._least)
            if not len(best := area.worth_adding(losses.gain)):
                break
            crossing = net.crossing(best)
            counted &= ~crossing
            for link in best.tolist():
                match self._verdict(link, losses, crossing):
                    case Wait():
                        pending[net.part[link]] = True
                    case Blame(links):
                        explained[net.routes_of(link)[0]] = True
                        size, began = losses.rise(link), area.began[net.part[link]]
                        findings.append(area.finding(links, size, began, losses.probes[link]))
        findings += self._lossy_paths(counted, explained, pending)
        area.conclude(explained, pending)
        return findings

    def _loss_around(self) -> Floats:
        """For each route, the highest partial loss on its links. Long runs are then no surprise."""
        # A long run is what is being judged, so only short ones count.
        net, routes = self._net, self._routes
        alive = (self._shadow < tuning.SHADOW) & (routes.lost < routes.probes)
        judged = routes.unfinished * (self._table.run >= tuning.DEAD_RUN)
        lost, probes = (net.link_sum((n - judged) * alive) for n in (routes.lost, routes.probes))
        rates = (lost - 1).clip(0) / probes.clip(1)  # one may be chance
        around: Floats = np.maximum(net.route_max(rates), self._shadow.clip(max=tuning.SHADOW))
        return around

    def _verdict(self, link: int, losses: LinkLosses, crossing: Bools) -> Verdict:
        """`crossing` says, of the routes in its part, which cross it."""
        area, net = self._area, self._net
        waited = losses.probes[link] / net.route_counts[link] / tuning.LOSS_PATIENCE
        if not area.is_near[link]:
            return Dismiss()
        if not self._is_sure(link, losses):
            return Dismiss() if waited >= 1 else Wait()
        if area.is_open[link] or not len(others := net.others_in_part(link)):
            return Blame(np.array([link]))
        close = others[losses.gain[link] - losses.gain[others] < tuning.CLEAR_LOSS_WINNER]
        rivals = close[[self._shares_losses(other, crossing) for other in close.tolist()]]
        if waited < 1 and (net.twin[rivals] != net.twin[link]).any():
            return Wait()
        return Blame(np.append(link, rivals))

    def _is_sure(self, link: int, losses: LinkLosses) -> bool:
        if not losses.is_proven[link]:
            return False
        net, watch = self._net, self._watch
        least = max(self._least, self._shadow[net.routes_of(link)[0]].min())
        lasted = watch.loss.links.hit_time[net.columns[link]] - self._area.began[net.part[link]]
        return losses.rise(link) >= least and not lasted < watch.least_duration(self._now)

    def _shares_losses(self, link: int, among: Bools) -> bool:
        routes, _ = self._net.routes_of(link)
        return bool(self._routes.lost[routes[among[routes]]].any())

    def _lossy_paths(self, counted: Bools, explained: Bools, pending: Bools) -> list[Finding]:
        """`counted` are the routes on which no link is likely."""
        area, routes, findings = self._area, self._routes, []
        lost, probes = routes.lost - routes.unfinished, routes.probes - routes.unfinished
        rise, expected = lost / probes.clip(1) - routes.rate, routes.rate * probes
        suspect = counted & (self._table.score >= tuning.SUSPECT)
        for route in np.flatnonzero(suspect & (rise >= self._shadow.clip(self._least))).tolist():
            part, seen = self._net.route_part[route], probes[route]
            # Many routes are tested, so each needs more evidence than a link does. With few probes,
            # its neighbours may just be lucky.
            is_sure = gain_of(lost[route], seen, expected[route]) >= 2 * tuning.SURE_LOSS
            if is_sure and seen >= tuning.LOSS_PATIENCE / 2:
                explained[route] = True
                findings.append(area.path_finding(route, rise[route], area.began[part], seen))
            else:
                pending[part] = True
        return findings
