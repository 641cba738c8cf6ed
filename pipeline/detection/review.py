"""One review of one signal: what explains the troubled routes, and is it worth telling?"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.algebra.sparse import columns_in
from pipeline.algebra.system import Rows
from pipeline.arrays import Floats, Ints
from pipeline.detection.area import Area
from pipeline.detection.blame import Blamer, families
from pipeline.detection.faults import Blame
from pipeline.detection.follow import hazard_of, share_of
from pipeline.detection.hops import Hops
from pipeline.detection.lasting import lasting
from pipeline.detection.likelihood import Problem
from pipeline.detection.observe import Seen, observe
from pipeline.detection.parameters import RECENT
from pipeline.detection.scan import LOSS
from pipeline.detection.search import Cause, Search
from pipeline.detection.suspects import Sort
from pipeline.detection.watch import Signal, Watch
from pipeline.detection.windows import Windows

_WORK_PER_ROUND = 5_000_000  # that one more round of probes must pay for


class Finding(NamedTuple):
    blame: Blame  # empty unless it is decided
    is_decided: bool  # it beats every rival
    is_news: bool  # it has lasted, and is more than the open faults explain
    rows: Ints
    weights: Floats
    seen: Seen  # by those rows
    others: Floats  # what other faults add to each of them
    size: float
    onset: float


class Review:
    def __init__(self, watch: Watch, signal: Signal, hops: Hops) -> None:
        self._watch, self._signal, self._hops = watch, signal, hops
        self._tuned, self._suspects = watch.tuned, watch.suspects
        self._windows = Windows(watch, signal)
        self._since, self.reopened = self._windows.since, self._windows.reopened
        self._dismissed: list[Ints] = []
        self.price = 0  # in samples

    def findings(self) -> list[Finding]:
        """Those that are large enough to tell of."""
        watch, signal, tuned = self._watch, self._signal, self._tuned
        if not len(troubled := self._windows.troubled()):
            return []
        self._area = area = Area(self._suspects, troubled, self._windows.usable)
        self._windows.fill(area, troubled)
        rows = area.rows
        self._seen = observe(watch, signal, rows, self._since[rows], self._suspects.flow[rows])
        sizes = signal.faults.size.copy()
        self._open = signal.members.added(sizes, rows)
        self._blamed = np.full(len(rows), -math.inf)  # when each last had a fault put on it
        near = np.flatnonzero(np.isin(signal.members.row, rows))
        opened = signal.faults.opened[signal.members.slot[near]]
        np.maximum.at(self._blamed, np.searchsorted(rows, signal.members.row[near]), opened)
        sizes[self.reopened] = 0
        choice = math.log(np.count_nonzero(watch.clean.probes[:, LOSS]) + 1)
        self._needed, cost = tuned.sure + choice / 2, self._costs(tuned.link_cost + choice)
        may_spare = np.isin(area.sort, (Sort.LINK, Sort.EVERYTHING))
        some_cost = np.where(may_spare, tuned.some_cost, math.inf)
        known, family = signal.members.added(sizes, rows), families(area, self._suspects)
        sets = Rows(
            area.routes.indptr.astype(int), area.routes.indices.astype(int), area.routes.data
        )
        problem = Problem(sets, some_cost, self._seen, signal.least / 2, known, np.zeros(len(rows)))
        self._search = Search(area, problem, cost, family)
        self._blamer = Blamer(area, self._suspects, self._seen, tuned)
        causes = list(self._search.causes())
        rounds = min(self._search.work / _WORK_PER_ROUND, RECENT)
        self.price = int(len(rows) * max(rounds, 0.5))
        return [finding for cause, lead in causes for finding in self._judge(cause, lead)]

    def is_refuted(self, slot: int, rows: Ints) -> bool:
        """Whether these routes of an open fault show that they do not have it."""
        own, tuned = np.flatnonzero(np.isin(self._area.rows, rows)), self._tuned
        probes, hits = self._seen.probes[own].sum(), self._seen.hits[own].sum()
        step = tuned.calm_share * self._signal.faults.hazard[slot]
        return bool((probes - hits) * step - hits * tuned.most_per_hit >= tuned.recovered)

    def settle(self, told: list[Finding], pending: list[Finding]) -> None:
        """Scores start again once their hits are dismissed, or have a place."""
        if rows := self._dismissed + [finding.rows for finding in told if finding.blame.place]:
            waiting = np.concatenate([rows[0][:0], *(finding.rows for finding in pending)])
            signal, settled = self._signal, np.setdiff1d(np.concatenate(rows), waiting)
            links = columns_in(self._suspects.routing, settled)
            links = np.setdiff1d(links, columns_in(self._suspects.routing, waiting))
            is_hot = signal.links.score[links].max(axis=1) >= self._tuned.trigger
            signal.routes.score[settled] = signal.links.score[links[is_hot]] = 0

    def _costs(self, of_link: float) -> Floats:
        sort, wide = self._area.sort, self._tuned.wide_cost
        # What traces do not show can hurt any flows. In a given topology that takes coincidence.
        anywhere = 0.0 if self._suspects.may_hide else of_link + wide
        extra = {
            Sort.LINK: 0.0,
            Sort.CABLE: wide / 2,
            Sort.EVERYTHING: anywhere,
            Sort.EVERY_LINK: anywhere,
        }
        return np.take([of_link + extra.get(each, wide) for each in Sort], sort)

    def _judge(self, cause: Cause, lead: float) -> Iterator[Finding]:
        tuned, seen = self._tuned, self._seen
        is_decided = lead >= tuned.lead and cause.margin >= tuned.lead / (1 + cause.is_whole)
        is_plain = self._search.gains(cause) >= 2 * tuned.lead
        is_dead = seen.hits[cause.rows].sum() > tuned.nearly * seen.probes[cause.rows].sum()
        is_dead &= self._signal is self._watch.loss
        for part, blame in self._blamer.split(cause, is_decided, is_plain, is_dead):
            if finding := self._finding(part, blame, is_decided or bool(blame.place)):
                yield finding

    def _finding(self, cause: Cause, blame: Blame, is_decided: bool) -> Finding | None:
        watch, signal, tuned = self._watch, self._signal, self._tuned
        rows, seen = self._area.rows[cause.rows], Seen._make(f[cause.rows] for f in self._seen)
        others = (self._search.explained[cause.rows] - cause.size * cause.weights).clip(0)
        since, usual = np.maximum(self._since[rows], self._blamed[cause.rows]), seen.usual
        if signal is watch.loss:
            usual = 1 - (1 - usual) * np.exp(-np.maximum(others, self._open[cause.rows]))
        evidence, onset, goes_on = lasting(watch, signal, rows, since, usual)
        if evidence >= self._needed and onset > np.median(since):  # a chance hit came before it
            seen = observe(watch, signal, rows, np.maximum(since, onset), self._suspects.flow[rows])
        size, error = self._size_of(cause, seen, others)
        shown = size if signal is watch.delay else share_of(size)
        least = (1 + tuned.nearly) / 2 * signal.least  # so that a change of just the least is told
        is_small = shown + 2 * error < least
        if is_small and signal is watch.delay:
            watch.normals.tolerant[rows] = tuned.noise_memory
        is_excused = signal is watch.delay and self._is_slow_router(rows, size, since.max())
        is_excused |= all(map(self._hops.is_timed_router, rows.tolist()))  # no peer is hurt
        if is_small or is_excused or (evidence < tuned.lead and not self._open[cause.rows].any()):
            self._dismissed.append(rows)
        if is_excused or shown < least or shown - error < tuned.nearly * signal.least:
            return None

        needed = self._needed * (1 if is_decided else tuned.patience)
        is_news = goes_on and evidence >= needed
        if signal is watch.delay and evidence >= self._needed:
            watch.normals.unsound[rows] = RECENT  # or it would be a habit before it had a place
        if not is_news:
            onset = float(np.median(self._since[rows]))
        if (onset - signal.histories.moved[rows] <= 2 * watch.normals.gap[rows]).all():
            blame = Blame()  # the new route is longer, and none of its links has changed
        return Finding(blame, is_decided, is_news, rows, cause.weights, seen, others, size, onset)

    def _is_slow_router(self, rows: Ints, rise: float, since: float) -> bool:
        if len(rows) == 1:
            beside = self._suspects.rows_of(columns_in(self._suspects.routing, rows)[-1:])
            if self._hops.ends_short(int(rows[0]), beside, rise, since):
                return True
        return self._hops.is_slow_router(rows, rise, since)

    def _size_of(self, cause: Cause, seen: Seen, others: Floats) -> tuple[float, float]:
        """With its standard error, which for loss is that of the share lost."""
        if self._signal is self._watch.delay:
            weight = seen.probes * cause.weights**2
            if not weight.any():
                return 0.0, math.inf
            size = weight @ ((seen.level - others) / cause.weights) / weight.sum()
            variance = np.where(weight > 0, seen.variance, 0) / cause.weights**2
            return float(size), math.sqrt(weight**2 @ variance) / weight.sum()
        spared = seen.probes * (1 - seen.usual) * np.exp(-others)  # what the others let through
        probes, hits = seen.probes.sum(), seen.hits.sum()
        share = min(max(1 - (probes - hits) / max(spared.sum(), 1e-9), 0), 1)
        size = hazard_of(share)
        if share < 1:
            size *= probes / (seen.probes @ cause.weights)
        return size, math.sqrt(hits * (1 - hits / probes)) / max(spared.sum(), 1e-9)
