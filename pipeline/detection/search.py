"""The fewest suspects that explain what the routes have shown, and how sure each one is.

Suspects are added greedily, by the likelihood that they gain less their cost. Then each in turn is
banned, and the search is run again without it. If that does better, it is taken instead. If not,
the score that was lost is the suspect's lead over every rival.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.algebra.sparse import columns_in
from pipeline.algebra.system import Rows
from pipeline.arrays import Floats, Ints
from pipeline.detection.area import Area
from pipeline.detection.likelihood import Fits, fit, weigh
from pipeline.detection.observe import Seen

_WORTH_A_CHANGE = 0.5  # of the score, so that the search ends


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

    def __init__(
        self,
        area: Area,
        seen: Seen,
        known: Floats,  # what other faults add to each route
        cost: Floats,
        family: Ints,
        smallest: float,
        some_cost: float,
    ) -> None:
        self._area, self._seen, self._cost, self._family = area, seen, cost, family
        routes, self._smallest, self._some_cost = area.routes, smallest, some_cost
        self._sets = Rows(routes.indptr.astype(int), routes.indices.astype(int), routes.data)
        self.explained = known.copy()
        self._likelihood = self._weigh(np.arange(len(known)), known)
        self._fits, self._is_stale = Fits.blank(len(cost)), np.ones(len(cost), np.bool_)
        self._causes: dict[int, Cause] = {}
        self._is_cause = np.zeros(len(cost), np.bool_)
        self._score = 0.0

    def causes(self) -> Iterator[tuple[Cause, float]]:
        """Each with its lead."""
        # Other causes only take from a candidate's gain, so most are dropped at once.
        alive = np.flatnonzero(self._net(np.arange(len(self._cost))) > 0)
        alive = alive[np.argsort(self._area.part[alive], kind="stable")]
        for part in np.split(alive, np.flatnonzero(np.diff(self._area.part[alive])) + 1):
            if len(part) == 1:
                lead = float(self._net(part)[0])
                yield self._add(self._fitted(part[0])), lead
            elif len(part):
                yield from self._explain(part)

    def gains(self, cause: Cause) -> Floats:
        """What each of its routes gains by it."""
        without = self.explained[cause.rows] - cause.weights * cause.size
        return self._likelihood[cause.rows] - self._weigh(cause.rows, without.clip(0))

    def _explain(self, candidates: Ints) -> Iterator[tuple[Cause, float]]:
        self._causes = {}
        self._grow(candidates)
        leads: dict[int, float] = {}
        while untried := [candidate for candidate in self._causes if candidate not in leads]:
            for candidate in (each for each in untried if each in self._causes):
                before, score = dict(self._causes), self._score
                for other in self._overlapping(self._causes[candidate]):
                    self._remove(other)
                self._grow(candidates[self._family[candidates] != self._family[candidate]])
                if self._score > score + _WORTH_A_CHANGE:
                    leads = {c: lead for c, lead in leads.items() if self._is_as(c, before)}
                else:
                    leads[candidate] = score - self._score
                    self._go_back_to(before)
        return ((cause, leads[candidate]) for candidate, cause in self._causes.items())

    def _grow(self, candidates: Ints) -> None:
        while len(free := candidates[~self._is_cause[candidates]]):
            net = self._net(free)
            if net.max() <= _WORTH_A_CHANGE:
                return
            cause = self._add(self._fitted(free[net.argmax()]))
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
        """The causes that have much of its routes, or much of whose routes it has. Itself too."""
        touched = columns_in(self._area.of_route, cause.rows)
        others, shared = np.unique(touched[self._is_cause[touched]], return_counts=True)
        return [
            other
            for other, count in zip(others.tolist(), shared.tolist(), strict=True)
            if 4 * count >= min(len(cause.rows), len(self._causes[other].rows))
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
            state = self._seen, self.explained, self._likelihood
            fit(stale, self._sets, *state, self._smallest, self._some_cost, self._fits)
            self._is_stale[stale] = False
        return self._fits.gain[candidates] - self._cost[candidates]

    def _fitted(self, candidate: int) -> Cause:
        own = slice(*self._sets.start[candidate : candidate + 2])
        rows, weights = self._sets.column[own], self._sets.weight[own]
        gain, size, share, margin = (float(field[candidate]) for field in self._fits)
        price = float(self._cost[candidate])
        if share < 1:
            gains = (
                self._weigh(rows, self.explained[rows] + weights * size) - self._likelihood[rows]
            )
            odds = self._seen.flow[rows] * math.log(share / (1 - share))
            is_hurt = (gains + odds > 0) & (self._seen.probes[rows] > 0)
            rows, weights, price = (
                rows[is_hurt],
                weights[is_hurt],
                price + gains[is_hurt].sum() - gain,
            )
        return Cause(
            int(candidate),
            share == 1,
            rows,
            weights,
            size,
            price,
            abs(margin),
        )

    def _add(self, cause: Cause) -> Cause:
        self._causes[cause.candidate], self._is_cause[cause.candidate] = cause, True
        self._shift(cause, 1)
        return cause

    def _remove(self, candidate: int) -> Cause:
        cause, self._is_cause[candidate] = self._causes.pop(candidate), False
        self._shift(cause, -1)
        return cause

    def _shift(self, cause: Cause, sign: int) -> None:
        rows = cause.rows
        self.explained[rows] = sizes = (
            self.explained[rows] + sign * cause.size * cause.weights
        ).clip(0)
        likelihood = self._weigh(rows, sizes)
        self._score += (likelihood - self._likelihood[rows]).sum() - sign * cause.price
        self._likelihood[rows] = likelihood
        self._is_stale[columns_in(self._area.of_route, rows)] = True

    def _weigh(self, rows: Ints, sizes: Floats) -> Floats:
        found = np.empty(len(rows))
        weigh(rows, self._seen, sizes, found)
        return found
