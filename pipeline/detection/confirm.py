"""Weighs a suspicion: which links changed and by how much, or whether it is too soon to say.

This is a sequential test. The routes around the suspect are fitted by `localise.py`, and a link
is blamed once its change is several standard errors from none and no rival fits nearly as well.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pipeline.algebra.sparse import twin_columns
from pipeline.algebra.tables import ColumnTable, Field
from pipeline.arrays import Bools, Floats, Ints, Sparse
from pipeline.detection import tuning
from pipeline.detection.cusum import Cusum
from pipeline.detection.evidence import Evidence
from pipeline.detection.localise import Culprit, localise
from pipeline.detection.signals import Signal


class Wait:
    """More samples are needed."""


class Dismiss:
    """It is too small, or not this link's doing."""


class Blame(NamedTuple):
    columns: Ints  # the best first; more than one where the data cannot tell them apart


Verdict = Wait | Dismiss | Blame


class _Rests(ColumnTable, name="review"):
    rest = Field(0)  # samples
    last_time = Field(math.nan)


class Finding(NamedTuple):
    links: Ints  # the best first; more than one where the data cannot tell them apart
    change: float
    error: float
    since: int


class Confirmer:
    def __init__(self, cusum: Cusum) -> None:
        self._cusum, self._version = cusum, -1
        self._rests = cusum.system.attach(_Rests)

    def review(self, signal: Signal, suspect: int, now: float) -> list[Finding]:
        """The changes that are now certain. The scores of the links concerned are reset."""
        links = signal.links
        rising = links.rise[suspect] >= links.fall[suspect]
        since = int((links.rise_from if rising else links.fall_from)[suspect])
        own = self._warm_routes(signal, np.array([suspect]))
        near = _distinct(self._matrix[own].indices)
        routes = self._warm_routes(signal, near)
        local = self._matrix[routes]
        columns = _distinct(local.indices)
        # The same rows, with the columns that they use numbered from 0.
        position = (np.cumsum(np.bincount(columns)) - 1)[local.indices]
        matrix = scipy.sparse.csr_array((local.data, position, local.indptr))
        evidence = signal.evidence(routes, since, self._cusum.tick, np.isin(routes, own))

        culprits = localise(matrix, evidence.change, evidence.precision, links.open[columns])
        case = _Case(signal, matrix, evidence, culprits, links.open[columns])
        findings, pending, touched = [], False, near
        # Further links were fitted only so that their changes are not blamed on these.
        for culprit in (culprit for culprit in culprits if columns[culprit.column] in near):
            touched = np.union1d(touched, columns[case.neighbours(culprit)])
            match case.verdict(culprit):
                case Wait():
                    pending = True
                case Blame(named):
                    findings.append(Finding(columns[named], culprit.change, culprit.error, since))

        if pending:
            crossing = np.bincount(position)[np.searchsorted(columns, touched)]
            links.wait[touched] = np.maximum(crossing // 2, 1)
        else:
            suspects = touched[
                np.maximum(links.rise[touched], links.fall[touched]) > tuning.SUSPECT / 2
            ]
            links.rise[touched] = links.fall[touched] = links.wait[touched] = 0
            if not findings:
                links.wait[suspects] = self._rest(suspects, now)
        return findings

    def absorb(self, signal: Signal, link: int, change: float, since: int) -> None:
        """Expect this change on the link's routes from now on."""
        self._refresh()
        crossing = slice(*self._by_link.indptr[link : link + 2])
        routes, weights = self._by_link.indices[crossing], self._by_link.data[crossing]
        warm = signal.routes.count[routes] >= tuning.WARM
        signal.expect(routes[warm], change * weights[warm], since)
        signal.routes.count[routes[~warm]] = 0  # it was learning from before the change

    def _rest(self, links: Ints, now: float) -> Ints:
        """A change too small to report stays suspect for long; do not spend all the time on it."""
        rests = self._rests
        hasty = now - rests.last_time[links] < tuning.HASTY_SECONDS
        rests.rest[links] = hasty * np.minimum(2 * rests.rest[links] + 1, tuning.LONGEST_REST)
        rests.last_time[links] = now
        return rests.rest[links]

    def _warm_routes(self, signal: Signal, links: Ints) -> Ints:
        self._refresh()
        routes = _distinct(self._by_link[:, links].indices)
        warm: Ints = routes[signal.routes.count[routes] >= tuning.WARM]
        return warm

    def _refresh(self) -> None:
        system = self._cusum.system
        if system.version != self._version:
            self._version, self._matrix = system.version, system.matrix()
            self._by_link = self._matrix.tocsc()


class _Case:
    """One review's routes and fit, over its own numbering of the links."""

    def __init__(
        self,
        signal: Signal,
        matrix: Sparse,
        evidence: Evidence,
        culprits: list[Culprit],
        is_open: Bools,
    ) -> None:
        self._signal, self._matrix = signal, matrix
        self._evidence, self._is_open = evidence, is_open
        fitted = np.zeros(matrix.shape[1])
        fitted[[culprit.column for culprit in culprits]] = [c.change for c in culprits]
        self._residual = evidence.change - matrix @ fitted

    def neighbours(self, culprit: Culprit) -> Ints:
        return _distinct(self._matrix[np.flatnonzero(self._weights(culprit))].indices)

    def verdict(self, culprit: Culprit) -> Verdict:
        weights, least = self._weights(culprit), self._signal.least
        samples = self._evidence.samples[weights != 0]
        probes_each = samples.sum() / len(samples) / self._signal.patience
        is_open = self._is_open[culprit.column]
        needed = self._evidence.needed[weights != 0].mean()
        if samples.sum() < max(needed, tuning.SAMPLES_PER_ROUTE * np.count_nonzero(samples)):
            return Wait()
        if not is_open and culprit.change + tuning.MARGIN * culprit.error < least:
            return Dismiss()
        sure = abs(culprit.change) >= culprit.error * (
            tuning.SURE_RISE if culprit.change > 0 else tuning.SURE_FALL
        )
        if not (
            sure
            and (
                is_open
                or culprit.change - tuning.MARGIN * culprit.error >= tuning.NEARLY_LEAST * least
            )
        ):
            return Dismiss() if probes_each >= 2 else Wait()
        if culprit.change > 0 and self._contradicted(culprit, weights):
            return Dismiss()
        faded = (self._evidence.change - self._evidence.latest) * weights / culprit.change
        if faded @ self._evidence.precision > weights**2 @ self._evidence.precision / 2:
            return Wait()  # it may be over already
        if is_open:
            return Blame(np.array([culprit.column]))
        group, _ = twin_columns(self._matrix)
        twins = group == group[culprit.column]
        if probes_each < 1 and (culprit.shortfall[~twins] < tuning.CLEAR_WINNER).any():
            return Wait()
        others = np.flatnonzero(twins | (culprit.shortfall < tuning.TIED))
        return Blame(np.append(culprit.column, others[others != culprit.column]))

    def _contradicted(self, culprit: Culprit, weights: Floats) -> bool:
        """A link that is slow slows all its routes. A slow router or end host slows only some."""
        on = (weights != 0) & (self._evidence.precision > 0)
        missing = -self._residual[on] / weights[on]
        information = self._evidence.precision[on] * weights[on] ** 2
        unmoved = missing > culprit.change / 2
        against = unmoved & (missing * np.sqrt(information) > tuning.CONTRADICTS)
        if self._signal.is_refuted_by(unmoved):
            return True
        well_sampled = self._evidence.samples[on][against] >= tuning.CONTRADICTING_SAMPLES
        return bool(well_sampled.any() or against.mean() > tuning.CONTRADICTING_SHARE)

    def _weights(self, culprit: Culprit) -> Floats:
        weights: Floats = self._matrix @ (np.arange(self._matrix.shape[1]) == culprit.column)
        return weights


def _distinct(indices: Ints) -> Ints:
    return np.flatnonzero(np.bincount(indices))  # `np.unique` sorts, which is many times slower
