"""Weighs a suspicion of delay: which links or paths are slow, or whether it is too soon to say.

This is a sequential test. A link is blamed once its rise is several standard errors from none,
has lasted, shows on most of its routes, and no rival link fits nearly as well. A route that is
surely slow, with no link to blame, is a fault by itself.
"""

import numpy as np

from pipeline.algebra.sparse import squared
from pipeline.arrays import Bools, Floats
from pipeline.detection import tuning
from pipeline.detection.area import Area, Finding
from pipeline.detection.delay_evidence import delay_evidence
from pipeline.detection.hops import Hops
from pipeline.detection.localise import Choice, localise
from pipeline.detection.verdicts import Blame, Dismiss, Refute, Verdict, Wait
from pipeline.detection.watch import Watch


class DelayReview:
    def __init__(self, watch: Watch, area: Area, hops: Hops, now: float) -> None:
        self._watch, self._area, self._hops, self._now = watch, area, hops, now
        self._least = watch.delay.least
        self._evidence = delay_evidence(watch, area.rows, area.since[area.route_part])
        self._is_brief = (now - area.began < watch.least_duration(now)) | ~area.has_suspect

    def findings(self) -> list[Finding]:
        area, evidence = self._area, self._evidence
        choices = localise(area, evidence.rise, evidence.precision)
        fitted = np.zeros(len(area.columns))
        for choice in choices:
            fitted[choice.links] = choice.change[choice.links]
        self._fitted = area.matrix @ fitted
        self._measure_links(fitted)
        # An explanation that ran out of links is no explanation.
        crowded = np.bincount(area.part, fitted > 0) >= tuning.MOST_LINKS

        findings, pending = [], self._is_brief.copy()
        explained, undecided = np.zeros((2, len(area.rows)), np.bool_)
        for choice in choices:
            for link in choice.links[area.is_near[choice.links]].tolist():
                part, (routes, weights) = area.part[link], area.routes_of(link)
                match Refute() if crowded[part] else self._verdict(link, choice):
                    case Wait():
                        pending[part] = undecided[routes] = True
                    case Dismiss() if fitted[link] >= tuning.SLACK * self._least:
                        self._watch.delay.routes.tolerant[area.rows[routes]] = tuning.TOLERANT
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
        area, evidence = self._area, self._evidence
        self._samples = area.link_sum(evidence.samples)
        self._heard = area.link_sum(evidence.samples > 0)
        self._routes = np.diff(area.by_link.indptr)
        self._needed = area.link_sum(evidence.needed) / self._routes
        self._habit = self._habits()
        kept = np.minimum(evidence.samples, tuning.RECENT)
        self._unrest = area.link_sum(kept * evidence.unrest) / area.link_sum(kept).clip(1)
        # By samples, not by precision, which would favour the routes that happened to rise least.
        weight = (squared(area.by_link) @ kept).clip(1e-100)
        self._size = fitted + area.by_link @ (kept * (evidence.rise - self._fitted)) / weight
        self._latest = fitted + area.by_link @ (kept * (evidence.latest - self._fitted)) / weight

    def _habits(self) -> Floats:
        """For each link, the size under which a rise is only its way."""
        area, evidence = self._area, self._evidence
        # Noise that a link's routes have in common does not average out across them. It shows as
        # a rise that is small beside their noise, and passes.
        links = self._watch.delay.links.at(area.columns)
        reach = tuning.RESTLESS * area.link_sum(evidence.noise + evidence.wander) / self._routes
        lately = self._now - links.passed_time < tuning.RESTLESS_SECONDS
        restless = np.where(lately & (links.passed_size < reach), reach, 0)
        return np.maximum(restless, tuning.WANDERS * -area.link_max(-evidence.wander))

    def _verdict(self, link: int, choice: Choice) -> Verdict:
        area, part = self._area, self._area.part[link]
        change, error = choice.change[link], choice.error[link]
        samples = self._samples[link]
        # A bursty route's level also hops about, so there a small rise must last longer.
        is_bursty = self._needed[link] > tuning.LEAST_SAMPLES
        longer = 2 if is_bursty and change < tuning.SMALL_RISE * self._least else 1
        if samples < max(longer * self._needed[link], tuning.SAMPLES_PER_ROUTE * self._heard[link]):
            return Wait()
        waited = samples / self._routes[link] / longer / tuning.DELAY_PATIENCE
        least = max(self._least, self._habit[link])
        if change + tuning.MARGIN * error < least:
            return Dismiss()
        errors = tuning.SURE_IF_BURSTY if is_bursty else tuning.SURE
        if change < max(tuning.JUST_UNDER * least, errors * error) or self._is_brief[part]:
            return Dismiss() if waited >= 2 and not self._is_brief[part] else Wait()
        if self._latest[link] < change / 2:  # it may be over already
            return Wait()
        if not self._shows_on_most_routes(link, change):
            return Refute() if waited >= 1 else Wait()
        if self._hops.is_slow_router(self._watch, area.columns[link], change, area.since[part]):
            return Dismiss()
        if area.is_open[link]:
            return Blame(np.array([link]))

        others = area.links_of_part(part)
        others = others[others != link]
        shortfall = choice.gain[link] - choice.gain[others]
        is_twin = area.twin[others] == area.twin[link]
        if waited < 1 and (shortfall[~is_twin] < tuning.CLEAR_WINNER).any():
            return Wait()
        return Blame(np.append(link, others[is_twin | (shortfall < tuning.TIED)]))

    def _shows_on_most_routes(self, link: int, change: float) -> bool:
        routes, weights = self._area.routes_of(link)
        missing = (self._fitted - self._evidence.rise)[routes] / weights
        heard = self._evidence.samples[routes] > 0
        return bool(2 * np.count_nonzero(missing[heard] > change / 2) < np.count_nonzero(heard))

    def _slow_paths(self, explained: Bools, undecided: Bools, pending: Bools) -> list[Finding]:
        area, evidence = self._area, self._evidence
        left, error = evidence.rise - self._fitted, evidence.precision.clip(1e-100) ** -0.5
        # There are many more paths than links, so a path's rise must stand out of its noise.
        least = np.maximum(tuning.RESTLESS * (evidence.noise + evidence.wander), self._least)
        suspect = self._watch.delay.routes.score[area.rows] >= tuning.STIRRING
        slow = suspect & ~explained & ~undecided & (left - tuning.MARGIN * error >= least)
        # A link's fault must have had time to show on the others.
        lasting = (evidence.samples >= tuning.RECENT) & ~self._is_brief[area.route_part]
        sure = slow & lasting & (left >= tuning.SURE * error)
        sure &= evidence.latest - self._fitted >= left / 2
        # Routes that slowed along with these are a sample or two behind them.
        along = slow & (evidence.samples >= tuning.LEAST_SAMPLES)
        sure = along & np.isin(area.route_part, area.route_part[sure])
        pending[area.route_part[slow & ~lasting]] = True
        findings = []
        for route in np.flatnonzero(sure).tolist():
            if not self._hops.ends_at_slow_router(area, route, evidence.rise < left[route] / 2):
                explained[route], began = True, area.began[area.route_part[route]]
                unrest = evidence.unrest[route]
                findings.append(area.path_finding(route, left[route], began, unrest=unrest))
        return findings
