"""A system whose columns have names."""

from collections import Counter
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

    def replace(self, rows: Mapping[int, Mapping[Name, float]]) -> dict[Name, Name]:
        """Give these rows other entries. Returns the columns that only changed their names."""
        if not rows:
            return {}
        renamed = self._renamed_by(rows)
        self.columns.rename(renamed)
        if rows := {row: new for row, new in rows.items() if new != self.row(row)}:
            predicted = self.kaczmarz.predictions()
            numbered = {
                row: {self.columns.add(name): weight for name, weight in new.items()}
                for row, new in rows.items()
            }
            self.system.replace(numbered, len(self.columns))
            self.keep(np.ones(self.system.height, np.bool_))
            self.restart()
            self.kaczmarz.predict(predicted)
        return renamed

    def _renamed_by(self, rows: Mapping[int, Mapping[Name, float]]) -> dict[Name, Name]:
        """Columns whose place a new name takes, in all of their rows and in no other."""
        places: Counter[tuple[Name, Name]] = Counter()
        for row, new in rows.items():
            if len(old := self.row(row)) == len(new):
                places.update(zip(old, new, strict=True))
        index, new_uses = self.columns.index, Counter(name for new in rows.values() for name in new)
        old_uses = np.bincount(self.system.rows.column)
        return {
            old: new
            for (old, new), count in places.items()
            if new not in index and old_uses[index[old]] == new_uses[new] == count
        }

    def keep(self, rows: Bools) -> None:
        self.columns.keep(self.system.keep(rows))
        self.entries = len(self.system.rows.column)

    def load(self, names: list[Name], arrays: Arrays) -> None:
        self.columns = Labels(names)
        self.system.load(arrays, len(names))
        self.entries = len(self.system.rows.column)
