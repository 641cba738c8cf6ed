"""Weighs a suspicion of delay: which links or paths are slow, or whether it is too soon to say.

This is a sequential test. A link is blamed once its rise is several standard errors from none,
has lasted, shows on most of its routes, and no rival link fits nearly as well. A route that is
surely slow, with no link to blame, is a fault by itself.
"""

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.detection import tuning
from pipeline.detection.area import Area, Finding
from pipeline.detection.delay_evidence import delay_evidence
from pipeline.detection.hops import Hops
from pipeline.detection.localise import Choice, localise
from pipeline.detection.slow_routers import Rise, ending_at_slow_routers, slow_routers
from pipeline.detection.verdicts import Blame, Dismiss, Refute, Verdict, Wait
from pipeline.detection.watch import Watch


class DelayReview:
    def __init__(self, watch: Watch, area: Area, hops: Hops, now: float) -> None:
        self._watch, self._area, self._hops, self._now = watch, area, hops, now
        self._net = net = area.net
        self._least = watch.delay.least
        self._evidence = delay_evidence(watch, net.rows, area.since[net.route_part])
        self._is_brief = (now - area.began < watch.least_duration(now)) | ~area.has_suspect

    def findings(self) -> list[Finding]:
        area, net, evidence = self._area, self._net, self._evidence
        choices = localise(area, evidence.rise, evidence.precision)
        fitted, is_judged = np.zeros(len(net.columns)), np.zeros(len(net.columns), np.bool_)
        for choice in choices:
            fitted[choice.links] = choice.change[choice.links]
            is_judged[choice.links] = area.is_near[choice.links]
        self._fitted = net.matrix @ fitted
        self._measure_links(fitted)
        # An explanation that ran out of links is no explanation.
        crowded = np.bincount(net.part, fitted > 0) >= tuning.MOST_LINKS

        # In a storm most links only wait for samples, so that is settled for all of them at once.
        early = np.flatnonzero(is_judged & self._has_too_few & ~crowded[net.part])
        findings, explained = [], np.zeros(len(net.rows), np.bool_)
        pending, undecided = self._is_brief.copy(), net.crossing(early)
        pending[net.part[early]], is_judged[early] = True, False
        for choice in choices:
            for link, verdict in self._verdicts(choice, is_judged, crowded).items():
                part, (routes, weights) = net.part[link], net.routes_of(link)
                match verdict:
                    case Wait():
                        pending[part] = undecided[routes] = True
                    case Dismiss() if fitted[link] >= tuning.SLACK * self._least:
                        self._watch.delay.routes.tolerant[net.rows[routes]] = tuning.TOLERANT
                    case Refute():
                        self._fitted[routes] -= weights * fitted[link]
                    case Blame(links):
                        explained[routes] = True
                        size, unrest = self._size[link], self._unrest[link]
                        findings.append(area.finding(links, size, area.began[part], unrest=unrest))
        findings += self._slow_paths(explained, undecided, pending)
        area.conclude(explained, pending)
        return findings

    def _measure_links(self, fitted: Floats) -> None:
        """For each link, what its routes say on average."""
        net, evidence = self._net, self._evidence
        samples, heard = net.link_sum(evidence.samples), net.link_sum(evidence.samples > 0)
        needed = net.link_sum(evidence.needed) / net.route_counts
        self._is_bursty = needed > tuning.LEAST_SAMPLES
        # A bursty route's level also hops about, so there a small rise must last longer.
        longer = np.where(self._is_bursty & (fitted < tuning.SMALL_RISE * self._least), 2, 1)
        self._has_too_few = samples < np.maximum(longer * needed, tuning.SAMPLES_PER_ROUTE * heard)
        # The samples so far, as a share of those that are worth waiting for.
        self._waited = samples / net.route_counts / longer / tuning.DELAY_PATIENCE
        self._habit = self._habits()
        kept = np.minimum(evidence.samples, tuning.RECENT)
        self._unrest = net.link_sum(kept * evidence.unrest) / net.link_sum(kept).clip(1)
        # By samples, not by precision, which would favour the routes that happened to rise least.
        weight = (net.squares_by_link @ kept).clip(1e-100)
        self._size = fitted + net.by_link @ (kept * (evidence.rise - self._fitted)) / weight
        self._latest = fitted + net.by_link @ (kept * (evidence.latest - self._fitted)) / weight

    def _habits(self) -> Floats:
        """For each link, the size under which a rise is only its way."""
        net, evidence = self._net, self._evidence
        # Noise that a link's routes have in common does not average out across them. It shows as
        # a rise that is small beside their noise, and passes.
        links = self._watch.delay.links.at(net.columns)
        reach = tuning.RESTLESS * net.link_sum(evidence.noise + evidence.wander) / net.route_counts
        lately = self._now - links.passed_time < tuning.RESTLESS_SECONDS
        restless = np.where(lately & (links.passed_size < reach), reach, 0)
        return np.maximum(restless, tuning.WANDERS * -net.link_max(-evidence.wander))

    def _verdicts(self, choice: Choice, is_judged: Bools, crowded: Bools) -> dict[int, Verdict]:
        area, net = self._area, self._net
        doubts = {
            link: Refute() if crowded[net.part[link]] else self._doubt(link, choice)
            for link in choice.links[is_judged[choice.links]].tolist()
        }
        rises = [
            Rise(link, net.columns[link], choice.change[link], area.since[net.part[link]])
            for link, doubt in doubts.items()
            if doubt is None
        ]
        doubts |= dict.fromkeys(slow_routers(self._watch, self._hops, rises), Dismiss())
        return {link: doubt or self._blame(link, choice) for link, doubt in doubts.items()}

    def _doubt(self, link: int, choice: Choice) -> Verdict | None:
        """None if the link's routes have surely risen together."""
        part = self._net.part[link]
        change, error = choice.change[link], choice.error[link]
        waited = self._waited[link]
        least = max(self._least, self._habit[link])
        if change + tuning.MARGIN * error < least:
            return Dismiss()
        errors = tuning.SURE_IF_BURSTY if self._is_bursty[link] else tuning.SURE
        if change < max(tuning.JUST_UNDER * least, errors * error) or self._is_brief[part]:
            return Dismiss() if waited >= 2 and not self._is_brief[part] else Wait()
        if self._latest[link] < change / 2:  # it may be over already
            return Wait()
        if not self._shows_on_most_routes(link, change):
            return Refute() if waited >= 1 else Wait()
        return None

    def _blame(self, link: int, choice: Choice) -> Verdict:
        """The link, with any that fit as well; but a close rival is worth waiting for."""
        net, others = self._net, self._net.others_in_part(link)
        if self._area.is_open[link] or not len(others):
            return Blame(np.array([link]))
        waited = self._waited[link]
        shortfall = choice.gain[link] - choice.gain[others]
        is_twin = net.twin[others] == net.twin[link]
        if waited < 1 and (shortfall[~is_twin] < tuning.CLEAR_WINNER).any():
            return Wait()
        return Blame(np.append(link, others[is_twin | (shortfall < tuning.TIED)]))

    def _shows_on_most_routes(self, link: int, change: float) -> bool:
        routes, weights = self._net.routes_of(link)
        missing = (self._fitted[routes] - self._evidence.rise[routes]) / weights
        heard = self._evidence.samples[routes] > 0
        return bool(2 * np.count_nonzero(missing[heard] > change / 2) < np.count_nonzero(heard))

    def _slow_paths(self, explained: Bools, undecided: Bools, pending: Bools) -> list[Finding]:
        area, net, evidence = self._area, self._net, self._evidence
        left, error = evidence.rise - self._fitted, evidence.precision.clip(1e-100) ** -0.5
        # There are many more paths than links, so a path's rise must stand out of its noise.
        least = np.maximum(tuning.RESTLESS * (evidence.noise + evidence.wander), self._least)
        suspect = self._watch.delay.routes.score[net.rows] >= tuning.STIRRING
        slow = suspect & ~explained & ~undecided & (left - tuning.MARGIN * error >= least)
        # A link's fault must have had time to show on the others.
        lasting = (evidence.samples >= tuning.RECENT) & ~self._is_brief[net.route_part]
        sure = slow & lasting & (left >= tuning.SURE * error)
        sure &= evidence.latest - self._fitted >= left / 2
        # Routes that slowed along with these are a sample or two behind them.
        along = slow & (evidence.samples >= tuning.LEAST_SAMPLES)
        sure = along & net.parts_with(sure)[net.route_part]
        pending[net.route_part[slow & ~lasting]] = True
        sure[ending_at_slow_routers(self._hops, net, np.flatnonzero(sure), evidence.rise, left)] = (
            False
        )
        explained |= sure
        began = area.began[net.route_part]
        return [
            area.path_finding(route, left[route], began[route], unrest=evidence.unrest[route])
            for route in np.flatnonzero(sure).tolist()
        ]
