"""Weighs a suspicion: which links changed and by how much, or whether it is too soon to say."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pipeline.arrays import Bools, Floats, Ints, Sparse
from pipeline.estimation.baseline import SCALE_MEMORY, WARM
from pipeline.estimation.evidence import Evidence, delay_evidence, loss_evidence
from pipeline.estimation.localise import Culprit, localise
from pipeline.estimation.sentinel import DELAY, SUSPECT, Sentinel
from pipeline.estimation.structure import twin_columns

_SURE_RISE, _SURE_FALL = 6.0, 4.0  # standard errors
_CLEAR_WINNER, _TIED = 14.0, 1.0  # shortfalls in fit
_PATIENCE = (7, 300)  # probes a route, for delay and for loss, before a rival is overruled
_CONTRADICTS = 4.5  # standard errors
_HASTY_SECONDS = 10.0
_LONGEST_REST = 1024  # samples


class Finding(NamedTuple):
    links: Ints  # the best first; more than one where the data cannot tell them apart
    change: float
    error: float
    since: int


class Reviewer:
    def __init__(self, sentinel: Sentinel) -> None:
        self._sentinel, self._version = sentinel, -1
        self._rests = sentinel.system.per_column("review", rest=0, last_time=math.nan)

    def review(self, channel: int, suspect: int, now: float) -> list[Finding]:
        """The changes that are now certain. The scores of the links concerned are reset."""
        links = self._sentinel.links[channel]
        rising = links["rise"][suspect] >= links["fall"][suspect]
        since = int(links["rise_from" if rising else "fall_from"][suspect])
        own = self._warm_routes(channel, np.array([suspect]))
        near = _distinct(self._matrix[own].indices)
        routes = self._warm_routes(channel, near)
        local = self._matrix[routes]
        columns = _distinct(local.indices)
        position = (np.cumsum(np.bincount(columns)) - 1)[local.indices]
        matrix = scipy.sparse.csr_array((local.data, position, local.indptr))
        if channel == DELAY:
            evidence = delay_evidence(self._sentinel, routes, since)
        else:
            evidence = loss_evidence(self._sentinel, routes, since, np.isin(routes, own))

        culprits = localise(matrix, evidence.change, evidence.precision, links["open"][columns])
        case = _Case(channel, matrix, evidence, culprits, links["open"][columns])
        findings, pending, touched = [], False, near
        # Further links were fitted only so that their changes are not blamed on these.
        for culprit in (culprit for culprit in culprits if columns[culprit.column] in near):
            touched = np.union1d(touched, columns[case.neighbours(culprit)])
            named = case.verdict(culprit, self._sentinel.least[channel])
            pending |= named is None
            if named is not None and len(named):
                findings.append(Finding(columns[named], culprit.change, culprit.error, since))

        if pending:
            crossing = np.bincount(position)[np.searchsorted(columns, touched)]
            links["wait"][touched] = np.maximum(crossing // 2, 1)
        else:
            suspects = touched[
                np.maximum(links["rise"][touched], links["fall"][touched]) > SUSPECT / 2
            ]
            links["rise"][touched] = links["fall"][touched] = links["wait"][touched] = 0
            if not findings:
                links["wait"][suspects] = self._rest(suspects, now)
        return findings

    def absorb(self, channel: int, link: int, change: float, since: int) -> None:
        """Expect this change on the link's routes from now on."""
        self._refresh()
        crossing = slice(*self._by_link.indptr[link : link + 2])
        routes, weights = self._by_link.indices[crossing], self._by_link.data[crossing]
        table = self._sentinel.routes[channel]
        warm = table["count"][routes] >= WARM
        table["expected"][routes[warm]] += change * weights[warm]
        table["valid_from"][routes[warm]] = since
        if channel == DELAY:
            table["settles_at"][routes[warm]] = table["rows"][routes[warm]] + SCALE_MEMORY
        table["count"][routes[~warm]] = 0  # it was learning from before the change

    def _rest(self, links: Ints, now: float) -> Ints:
        """A change too small to report stays suspect for long; do not spend all the time on it."""
        rests = self._rests
        hasty = now - rests["last_time"][links] < _HASTY_SECONDS
        rests["rest"][links] = hasty * np.minimum(2 * rests["rest"][links] + 1, _LONGEST_REST)
        rests["last_time"][links] = now
        return rests["rest"][links]

    def _warm_routes(self, channel: int, links: Ints) -> Ints:
        self._refresh()
        routes = _distinct(self._by_link[:, links].indices)
        warm: Ints = routes[self._sentinel.routes[channel]["count"][routes] >= WARM]
        return warm

    def _refresh(self) -> None:
        system = self._sentinel.system
        if system.version != self._version:
            self._version, self._matrix = system.version, system.matrix()
            self._by_link = self._matrix.tocsc()


class _Case:
    """One review's routes and fit, over its own numbering of the links."""

    def __init__(
        self,
        channel: int,
        matrix: Sparse,
        evidence: Evidence,
        culprits: list[Culprit],
        is_open: Bools,
    ) -> None:
        self._channel, self._matrix, self._evidence, self._is_open = (
            channel,
            matrix,
            evidence,
            is_open,
        )
        fitted = np.zeros(matrix.shape[1])
        fitted[[culprit.column for culprit in culprits]] = [c.change for c in culprits]
        self._residual = evidence.change - matrix @ fitted

    def neighbours(self, culprit: Culprit) -> Ints:
        return _distinct(self._matrix[np.flatnonzero(self._weights(culprit))].indices)

    def verdict(self, culprit: Culprit, least: float) -> Ints | None:
        """The columns to name; none to dismiss it; None to wait for more samples."""
        weights, dismissed = self._weights(culprit), np.zeros(0, np.int64)
        samples = self._evidence.samples[weights != 0]
        probes_each = samples.sum() / len(samples) / _PATIENCE[self._channel]
        is_open = self._is_open[culprit.column]
        needed = self._evidence.needed[weights != 0].mean()
        if samples.sum() < max(needed, 2 * np.count_nonzero(samples)):
            return None
        if not is_open and culprit.change + 2 * culprit.error < least:
            return dismissed
        sure = abs(culprit.change) >= culprit.error * (
            _SURE_RISE if culprit.change > 0 else _SURE_FALL
        )
        # Nearly the least, so that a change of exactly that much is reported in the end.
        if not (sure and (is_open or culprit.change - 2 * culprit.error >= 0.95 * least)):
            return dismissed if probes_each >= 2 else None
        if culprit.change > 0 and self._contradicted(culprit, weights):
            return dismissed
        faded = (self._evidence.change - self._evidence.latest) * weights / culprit.change
        if faded @ self._evidence.precision > weights**2 @ self._evidence.precision / 2:
            return None  # it may be over already
        if is_open:
            return np.array([culprit.column])
        group, _ = twin_columns(self._matrix)
        twins = group == group[culprit.column]
        if probes_each < 1 and (culprit.shortfall[~twins] < _CLEAR_WINNER).any():
            return None
        others = np.flatnonzero(twins | (culprit.shortfall < _TIED))
        return np.append(culprit.column, others[others != culprit.column])

    def _contradicted(self, culprit: Culprit, weights: Floats) -> bool:
        """A link that is slow slows all its routes. A slow router or end host slows only some."""
        on = (weights != 0) & (self._evidence.precision > 0)
        missing = -self._residual[on] / weights[on]
        information = self._evidence.precision[on] * weights[on] ** 2
        unmoved = missing > culprit.change / 2
        against = unmoved & (missing * np.sqrt(information) > _CONTRADICTS)
        if self._channel == DELAY and np.count_nonzero(unmoved) > len(unmoved) / 2:
            return True
        return bool((self._evidence.samples[on][against] >= 3).any() or against.mean() > 0.1)

    def _weights(self, culprit: Culprit) -> Floats:
        weights: Floats = self._matrix @ (np.arange(self._matrix.shape[1]) == culprit.column)
        return weights


def _distinct(indices: Ints) -> Ints:
    return np.flatnonzero(np.bincount(indices))  # `np.unique` sorts, which is many times slower
