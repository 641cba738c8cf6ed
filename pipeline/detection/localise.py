"""The fewest links that explain the routes' changes.

This is forward selection by the generalised likelihood ratio. With changes r and precisions W,
the link whose column is a gains (a'Wr)² / (a'Wa). Each choice is then tried against all others
with the rest held in the fit. Spreading a change over the routes' links, as a Kaczmarz step
does, would blame the neighbours too.
"""

from typing import NamedTuple

import numpy as np

from pipeline.algebra.sparse import squared
from pipeline.arrays import Bools, Floats, Sparse
from pipeline.detection import tuning


class Culprit(NamedTuple):
    column: int
    change: float
    error: float
    shortfall: Floats  # for each column, how much worse the fit is with it in this one's place


def localise(matrix: Sparse, change: Floats, precision: Floats, may_fall: Bools) -> list[Culprit]:
    """Only the columns in `may_fall` can take a negative change, and they win ties."""
    search = _Search(matrix, change, precision, may_fall)
    chosen: list[int] = []
    for _ in range(tuning.MOST_LINKS):
        if (best := search.best_beside(chosen)) is None:
            break
        chosen = search.refined([*chosen, best])
    return [search.culprit(column, [c for c in chosen if c != column]) for column in chosen]


class _Search:
    def __init__(self, matrix: Sparse, change: Floats, precision: Floats, may_fall: Bools) -> None:
        self._matrix, self._precision, self._may_fall = matrix, precision, may_fall
        self._pull = matrix.T @ (precision * change)
        self._information = squared(matrix).T @ precision
        self._overlaps: dict[int, Floats] = {}

    def best_beside(self, others: list[int]) -> int | None:
        gain, _, _ = self._gains(others)
        best = int(np.argmax(gain * (1 + 1e-6 * self._may_fall)))
        return best if gain[best] >= tuning.WORTH_ADDING else None

    def refined(self, chosen: list[int]) -> list[int]:
        for _ in range(3):
            before = chosen
            for column in before:
                others = [other for other in chosen if other != column]
                best = self.best_beside(others)
                chosen = others if best is None else [*others, best]
            if set(chosen) == set(before):
                break
        return chosen

    def culprit(self, column: int, others: list[int]) -> Culprit:
        gain, change, information = self._gains(others)
        return Culprit(
            column, float(change[column]), information[column] ** -0.5, gain[column] - gain
        )

    def _gains(self, others: list[int]) -> tuple[Floats, Floats, Floats]:
        """For each column added to the others: the gain in fit, its change and its information."""
        pull, information = self._pull, self._information
        if others:
            overlap = np.array([self._overlap(column) for column in others])
            explained = np.linalg.lstsq(overlap[:, others], overlap)[0]
            pull = pull - explained.T @ pull[others]
            information = information - (explained * overlap).sum(axis=0)
        usable = (information > 1e-9 * self._information) & ((pull > 0) | self._may_fall)
        information = np.maximum(information, 1e-100)
        change = np.where(usable, pull / information, 0)
        return change * pull, change, information

    def _overlap(self, column: int) -> Floats:
        if column not in self._overlaps:
            unit = np.zeros(self._matrix.shape[1])
            unit[column] = 1
            self._overlaps[column] = self._matrix.T @ (self._precision * (self._matrix @ unit))
        return self._overlaps[column]
