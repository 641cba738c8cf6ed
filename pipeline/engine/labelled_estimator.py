"""A system whose columns have names."""

from collections.abc import Mapping
from typing import Generic

import numpy as np

from pipeline.algebra.labels import Labels, Name
from pipeline.algebra.system import System
from pipeline.algebra.tables import Arrays
from pipeline.arrays import Bools
from pipeline.estimation.kaczmarz import Kaczmarz
from pipeline.records.settings import Settings


class LabelledEstimator(Generic[Name]):
    """A system with named columns and its estimator. Means have one, and moments another."""

    def __init__(self, settings: Settings, prior: Mapping[Name, float]) -> None:
        self.system = System()
        self.kaczmarz = Kaczmarz(self.system, settings.method, settings.step, settings.nonnegative)
        self.columns: Labels[Name] = Labels()
        self.entries = 0
        self._prior = prior
        self._staged: list[dict[int, float]] = []

    def stage(self, row: Mapping[Name, float]) -> None:
        """Name a new row's columns; `commit` adds all staged rows at once."""
        self._staged.append({self.columns.add(name): weight for name, weight in row.items()})
        self.entries += len(row)

    def commit(self) -> None:
        if self._staged:
            known = self.system.width
            self.system.append(self._staged, len(self.columns))
            self._staged = []
            self.restart(known)

    def restart(self, first: int = 0) -> None:
        """Put the columns from `first` on at the starting guess."""
        guess = [self._prior.get(name, 0.0) for name in self.columns.names[first:]]
        self.kaczmarz.start_from(slice(first, None), np.array(guess))

    def row(self, index: int) -> dict[Name, float]:
        return {self.columns.names[c]: weight for c, weight in self.system.row(index).items()}

    def keep(self, rows: Bools) -> None:
        self.columns.keep(self.system.keep(rows))
        self.entries = len(self.system.rows.column)

    def load(self, names: list[Name], arrays: Arrays) -> None:
        self.columns = Labels(names)
        self.system.load(arrays, len(names))
        self.entries = len(self.system.rows.column)
