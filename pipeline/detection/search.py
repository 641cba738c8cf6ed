"""The fewest suspects that explain what the routes have shown, and how sure each one is.

Suspects are added greedily, by the likelihood that they gain less their cost. Then each in turn is
banned, and the search is run again without it. If that does better, it is taken instead. If not,
the score that was lost is the suspect's lead over every rival.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.algebra.sparse import columns_in, row_lengths
from pipeline.arrays import Floats, Ints
from pipeline.detection.area import Area
from pipeline.detection.likelihood import GAIN, Problem, fit, weigh
from pipeline.detection.suspects import Sort

_WORTH_A_CHANGE = 0.5  # of the score, so that the search ends
# Work is counted in routes weighed. What is untried after about a second of it has no lead.
_STEP_WORK, _MOST_WORK = 5000, 100_000_000


class Cause(NamedTuple):
    candidate: int
    is_whole: bool  # it hurts all of the candidate's routes
    rows: Ints  # that it hurts
    weights: Floats
    size: float
    price: float
    margin: float  # between hurting all of its flows and only some


class Search:
    """`family` is equal for candidates that would send the operator to the same place."""

    def __init__(self, area: Area, problem: Problem, cost: Floats, family: Ints) -> None:
        self._area, self._problem, self._cost, self._family = area, problem, cost, family
        _, _, self._seen, _, self.explained, self._likelihood = problem
        self._likelihood[:] = self._weigh(np.arange(len(area.rows)), self.explained)
        self._fits, self._is_stale = np.zeros((len(cost), 4)), np.ones(len(cost), np.bool_)
        self._causes: dict[int, Cause] = {}
        self._is_cause = np.zeros(len(cost), np.bool_)
        self._bound = np.zeros(len(cost))  # on each one's gain, which is exact unless it is stale
        self._score, self.work = 0.0, 0

    def causes(self) -> Iterator[tuple[Cause, float]]:
        """Each with its lead."""
        net, part = self._net(np.arange(len(self._cost))), self._area.part
        order = np.argsort(part, kind="stable")
        for candidates in np.split(order, np.flatnonzero(np.diff(part[order])) + 1):
            # Other causes only take from a candidate's gain, so most are dropped at once.
            alive = candidates[net[candidates] > 0]
            if len(alive) == 1:
                rivals = net[candidates[self._family[candidates] != self._family[alive[0]]]]
                lead = net[alive[0]] - rivals.max(initial=-math.inf)
                yield self._add(self._fitted(alive[0])), float(lead)
            elif len(alive):
                yield from self._explain(alive)

    def gains(self, cause: Cause) -> Floats:
        """What each of its routes gains by it."""
        without = self.explained[cause.rows] - cause.weights * cause.size
        return self._likelihood[cause.rows] - self._weigh(cause.rows, without.clip(0))

    def _explain(self, candidates: Ints) -> Iterator[tuple[Cause, float]]:
        self._causes, most_work = {}, self.work + _MOST_WORK
        self._grow(candidates)
        leads: dict[int, float] = {}
        while untried := [candidate for candidate in self._causes if candidate not in leads]:
            for candidate in (each for each in untried if each in self._causes):
                before = dict(self._causes)
                lead = self._lead(candidate, candidates) if self.work < most_work else 0.0
                if lead >= -_WORTH_A_CHANGE:
                    leads[candidate] = lead
                else:
                    leads = {each: leads[each] for each in leads if self._is_as(each, before)}
        return ((cause, leads[candidate]) for candidate, cause in self._causes.items())

    def _lead(self, candidate: int, candidates: Ints) -> float:
        rivals = candidates[self._family[candidates] != self._family[candidate]]
        lead = self._try_without(candidate, rivals)
        # A suspect that fits roughly can keep the search from links that fit well.
        links = rivals[self._area.sort[rivals] == Sort.LINK]
        for _ in range(2 if self._area.sort[candidate] != Sort.LINK else 0):
            if lead >= -_WORTH_A_CHANGE:
                lead = min(lead, self._try_without(candidate, links))
                links = links[links != self._first_choice]
        if lead >= -_WORTH_A_CHANGE and len(self._causes) > 1:
            wider = next(self._wider(self._causes[candidate], links), None)
            lead = min(lead, self._try_without(candidate, links, wider)) if wider else lead
        return lead

    def _wider(self, cause: Cause, links: Ints) -> Iterator[Cause]:
        """Links with all its routes, and only hurt ones besides. Such a link gains nothing until
        the other causes have shrunk to make room, so the greedy search never tries it."""
        touched, shared = np.unique(columns_in(self._area.of_route, cause.rows), return_counts=True)
        for link in np.intersect1d(touched[shared == len(cause.rows)], links).tolist():
            rows, weights = self._area.weighted_rows(link)
            if not self._is_cause[link] and (self.explained[rows] > cause.size / 2).all():
                yield Cause(link, True, rows, weights, cause.size, self._cost[link], math.inf)

    def _try_without(self, candidate: int, rivals: Ints, instead: Cause | None = None) -> float:
        """Returns the score that is lost. If there is a gain instead, the change is kept."""
        before, score, bounds = dict(self._causes), self._score, self._bound[rivals]
        for other in self._overlapping(self._causes[candidate]):
            self._remove(other)
        if instead:
            self._refit(
                [
                    each
                    for each in self._overlapping(self._add(instead))
                    if each != instead.candidate
                ]
            )
        self._grow(rivals)
        lost = score - self._score
        if lost >= -_WORTH_A_CHANGE:
            self._go_back_to(before)
            self._bound[rivals] = bounds
        return float(lost)

    def _grow(self, candidates: Ints) -> None:
        """Only those whose bound is high enough are fitted again, as in Minoux's lazy greedy."""
        self._first_choice = -1
        while len(free := candidates[~self._is_cause[candidates]]):
            net = self._bound[free] - self._cost[free]
            if net.max() <= _WORTH_A_CHANGE:
                return
            if self._is_stale[best := free[net.argmax()]]:
                self._net(free[net >= net.max() / 2])
                continue
            cause = self._add(self._fitted(best))
            self._first_choice = self._first_choice if self._first_choice >= 0 else cause.candidate
            if len(others := self._overlapping(cause)) > 1:
                self._refit(others)

    def _refit(self, candidates: list[int]) -> None:
        """Causes that share routes are sized in turn, and one that is no longer needed goes."""
        score = -math.inf
        while self._score > score + _WORTH_A_CHANGE:
            score = self._score
            for candidate in (each for each in candidates if each in self._causes):
                before, cause = self._score, self._remove(candidate)
                best = self._score + max(net := self._net(np.array([candidate]))[0], 0)
                if best < before:
                    self._add(cause)
                elif net > 0:
                    self._add(self._fitted(candidate))

    def _overlapping(self, cause: Cause) -> list[int]:
        """The causes much of whose routes it has, and so itself too."""
        touched = columns_in(self._area.of_route, cause.rows)
        others, shared = np.unique(touched[self._is_cause[touched]], return_counts=True)
        return [
            other
            for other, count in zip(others.tolist(), shared.tolist(), strict=True)
            if 4 * count >= len(self._causes[other].rows)
        ]

    def _is_as(self, candidate: int, before: dict[int, Cause]) -> bool:
        return self._causes.get(candidate) is before.get(candidate)

    def _go_back_to(self, before: dict[int, Cause]) -> None:
        for candidate in [each for each in self._causes if not self._is_as(each, before)]:
            self._remove(candidate)
        for candidate in sorted(before.keys() - self._causes.keys()):
            self._add(before[candidate])

    def _net(self, candidates: Ints) -> Floats:
        if len(stale := candidates[self._is_stale[candidates]]):
            self.work += fit(stale, self._problem, self._fits)
            self._is_stale[stale], self._bound[stale] = False, self._fits[stale, GAIN]
        return np.asarray(self._fits[candidates, GAIN] - self._cost[candidates])

    def _fitted(self, candidate: int) -> Cause:
        (rows, weights), price = self._area.weighted_rows(candidate), float(self._cost[candidate])
        gain, size, share, margin = self._fits[candidate].tolist()
        if share < 1:
            with_it = self._weigh(rows, self.explained[rows] + weights * size)
            gains, odds = with_it - self._likelihood[rows], math.log(share / (1 - share))
            mate = np.searchsorted(rows, self._seen.mate[rows])
            together = np.where(rows[mate] == rows, gains, gains + gains[mate])
            is_hurt = (together > max(-odds, 1e-6)) & (gains > -1)
            rows, weights = rows[is_hurt], weights[is_hurt]
            price += gains[is_hurt].sum() - gain
        return Cause(int(candidate), share == 1, rows, weights, size, price, abs(margin))

    def _add(self, cause: Cause) -> Cause:
        self._causes[cause.candidate], self._is_cause[cause.candidate] = cause, True
        self._shift(cause, 1)
        return cause

    def _remove(self, candidate: int) -> Cause:
        cause, self._is_cause[candidate] = self._causes.pop(candidate), False
        self._shift(cause, -1)
        return cause

    def _shift(self, cause: Cause, sign: int) -> None:
        rows, self.work = cause.rows, self.work + _STEP_WORK
        sizes = (self.explained[rows] + sign * cause.size * cause.weights).clip(0)
        likelihood = self._weigh(rows, sizes)
        self._score += (likelihood - self._likelihood[rows]).sum() - sign * cause.price
        touched = columns_in(self._area.of_route, rows)
        freed = (self._likelihood[rows] - likelihood).clip(0)
        np.add.at(self._bound, touched, np.repeat(freed, row_lengths(self._area.of_route, rows)))
        self.explained[rows], self._likelihood[rows] = sizes, likelihood
        self._is_stale[touched] = True

    def _weigh(self, rows: Ints, sizes: Floats) -> Floats:
        found = np.empty(len(rows))
        weigh(rows, self._seen, sizes, found)
        return found
