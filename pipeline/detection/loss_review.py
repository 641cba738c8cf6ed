"""Weighs a suspicion of loss: which links or paths lose probes, or whether it is too soon to say.

Dead routes go to `outage_review.py` first. For partial loss, a link's routes are pooled in a
G-test: with L of N probes lost where E were expected,

    gain = 2 L log(L / E) + 2 (N - L) log((N - L) / (N - E))

The link with the highest gain whose routes all lose alike is blamed, and the search goes on
without its routes.
"""

import numpy as np

from pipeline.algebra.sparse import columns_in
from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.area import Area, Finding
from pipeline.detection.faults import added_by_faults
from pipeline.detection.loss_baseline import lost_among_latest
from pipeline.detection.outage_review import OutageReview
from pipeline.detection.rings import window
from pipeline.detection.verdicts import Blame, Dismiss, Verdict, Wait
from pipeline.detection.watch import Watch


class LossReview:
    def __init__(self, watch: Watch, area: Area, now: float) -> None:
        self._watch, self._area, self._now, self._least = watch, area, now, watch.loss.least
        self._net = net = area.net
        losses, delays = watch.loss.routes.at(net.rows), watch.delay.routes.at(net.rows)
        start = np.maximum(losses.valid_from, area.since[net.route_part])
        # The rings say about how many samples have come since then, and the bits which were lost.
        rows = window(losses, watch.tick, start)[1] + window(delays, watch.tick, start)[1]
        rows = np.minimum(rows.round(), losses.rows + delays.rows).clip(max=tuning.OUTCOMES)
        lost_rows = lost_among_latest(losses, rows.astype(np.int64))
        # A row may stand for several probes.
        per_lost_row = losses.lost / np.maximum(losses.rows, 1)
        per_delivered_row = losses.delivered / np.maximum(delays.rows, 1)
        self._lost = lost_rows * per_lost_row
        self._probes = self._lost + (rows - lost_rows) * per_delivered_row
        # Losses that no delivery has followed may be the start of an outage instead.
        self._unfinished = np.minimum(losses.run, lost_rows) * per_lost_row
        self._shadow = added_by_faults(losses, watch.loss.faults).sum(axis=1)
        self._expected = (watch.usual_loss(losses) + self._shadow).clip(max=tuning.HIGHEST_LOSS)
        self._score, self._is_long_run = losses.score, losses.run >= tuning.DEAD_RUN

    def findings(self) -> list[Finding]:
        area, net = self._area, self._net
        explained, pending = np.zeros(len(net.rows), np.bool_), np.zeros(net.parts, np.bool_)
        outages = OutageReview(self._watch, area, self._loss_around())
        findings = outages.findings(explained)
        pending[net.route_part[outages.dead & ~explained]] = True
        counted = ~explained & (self._shadow < tuning.SHADOW)
        for _ in range(tuning.MOST_LINKS):
            if not len(best := self._weigh_links(counted)):
                break
            crossing = net.crossing(best)
            counted = counted & ~crossing
            shares_losses = net.link_sum(crossing & (self._lost > 0)) > 0
            for link in best.tolist():
                match self._verdict(link, shares_losses):
                    case Wait():
                        pending[net.part[link]] = True
                    case Blame(links):
                        explained[net.routes_of(link)[0]] = True
                        size, began = self._rise[link], area.began[net.part[link]]
                        findings.append(area.finding(links, size, began, probes=self._seen[link]))
        findings += self._lossy_paths(counted, explained, pending)
        area.conclude(explained, pending)
        return findings

    def _loss_around(self) -> Floats:
        """For each route, the highest partial loss on its links. Long runs are then no surprise."""
        # A long run is what is being judged, so only short ones count.
        net, alive = self._net, (self._shadow < tuning.SHADOW) & (self._lost < self._probes)
        judged = self._unfinished * self._is_long_run
        lost, probes = (net.link_sum((n - judged) * alive) for n in (self._lost, self._probes))
        rates = (lost - 1).clip(0) / probes.clip(1)  # one may be chance
        around: Floats = np.maximum(net.route_max(rates), self._shadow.clip(max=tuning.SHADOW))
        return around

    def _weigh_links(self, counted: Bools) -> Ints:
        """Pool the counted routes of each link, and return the likeliest link of each part."""
        area, net = self._area, self._net
        lost, probes = self._lost * counted, self._probes * counted
        expected, unfinished = self._expected * probes, self._unfinished * counted
        all_lost, self._seen, all_expected = map(net.link_sum, (lost, probes, expected))
        self._rise = (all_lost - all_expected) / self._seen.clip(1)
        self._gain = _gain(all_lost, self._seen, all_expected)
        all_unfinished = net.link_sum(unfinished)
        kept = 1 - all_unfinished / self._seen.clip(1)
        finished = all_lost - all_unfinished
        self._finished_gain = _gain(finished, self._seen * kept, all_expected * kept)
        slight = all_expected + tuning.SLIGHT_LOSS * self._least * self._seen
        self._gain_over_slight = _gain(all_lost, self._seen, slight)
        self._heard, self._lossy = net.link_sum(probes > 0), net.link_sum(lost > unfinished)

        likely = np.flatnonzero(self._gain >= tuning.WORTH_ADDING)
        self._gain[likely[self._are_uneven(likely, lost, probes)]] = 0
        best = net.best_of_parts(self._gain * (1 + 1e-6 * area.is_open))
        return np.asarray(best[self._gain[best] >= tuning.WORTH_ADDING], np.intp)

    def _are_uneven(self, links: Ints, lost: Floats, probes: Floats) -> Bools:
        """Whether one rise fits each link's routes badly. The deviance is about chi-square."""
        link = np.repeat(np.arange(len(links)), self._net.route_counts[links])
        route = columns_in(self._net.by_link, links)
        rate = (self._expected[route] + self._rise[links][link]).clip(max=tuning.HIGHEST_LOSS)
        deviance = _deviance(lost[route], probes[route], rate * probes[route])
        freedom = np.maximum(self._heard[links] - 1, 1)
        most = freedom + tuning.UNEVEN * np.sqrt(2 * freedom)
        uneven: Bools = np.bincount(link, deviance, len(links)) > most
        return uneven

    def _verdict(self, link: int, shares_losses: Bools) -> Verdict:
        """`shares_losses` says, of the links in its part, which lie on its routes that lost any."""
        area, net, links = self._area, self._net, self._watch.loss.links
        routes, _ = net.routes_of(link)
        waited = self._seen[link] / len(routes) / tuning.LOSS_PATIENCE
        rise, least = self._rise[link], max(self._least, self._shadow[routes].min())
        lasted = links.hit_time[net.columns[link]] - area.began[net.part[link]]
        is_sure = (
            self._finished_gain[link] >= tuning.SURE_LOSS
            and self._gain_over_slight[link] >= tuning.OVER_SLIGHT_LOSS
            and rise >= least
            and self._lossy[link] >= min(tuning.LOSSY_ROUTES, len(routes) // 2 + 1)
            and not lasted < self._watch.least_duration(self._now)
        )
        if not area.is_near[link] or (not is_sure and waited >= 1):
            return Dismiss()
        if not is_sure:
            return Wait()
        if area.is_open[link] or not len(others := net.others_in_part(link)):
            return Blame(np.array([link]))
        is_close = self._gain[link] - self._gain[others] < tuning.CLEAR_LOSS_WINNER
        rivals = others[is_close & shares_losses[others]]
        if waited < 1 and (net.twin[rivals] != net.twin[link]).any():
            return Wait()
        return Blame(np.append(link, rivals))

    def _lossy_paths(self, counted: Bools, explained: Bools, pending: Bools) -> list[Finding]:
        """`counted` are the routes on which no link is likely."""
        area, net, lost = self._area, self._net, self._lost - self._unfinished
        probes = self._probes - self._unfinished
        rise = lost / probes.clip(1) - self._expected
        suspect = counted & (self._score >= tuning.SUSPECT)
        suspect &= rise >= self._shadow.clip(self._least)
        # Many routes are tested, so each needs more evidence than a link does.
        sure = suspect & (_gain(lost, probes, self._expected * probes) >= 2 * tuning.SURE_LOSS)
        sure &= probes >= tuning.LOSS_PATIENCE / 2  # until then its neighbours may just be lucky
        pending[net.route_part[suspect & ~sure]] = True
        explained |= sure
        began = area.began[net.route_part]
        return [
            area.path_finding(route, rise[route], began[route], probes=probes[route])
            for route in np.flatnonzero(sure).tolist()
        ]


def _gain(lost: Floats, probes: Floats, expected: Floats) -> Floats:
    return np.where(lost > expected, _deviance(lost, probes, expected), 0)


def _deviance(lost: Floats, probes: Floats, expected: Floats) -> Floats:
    from scipy.special import xlogy  # slow to import, and most logs never need it

    delivered = (probes - lost).clip(0)
    for_losses = xlogy(lost, lost.clip(1e-100) / expected.clip(1e-100))
    for_deliveries = xlogy(delivered, delivered / (probes - expected).clip(1e-100))
    return np.asarray(2 * (for_losses + for_deliveries))
