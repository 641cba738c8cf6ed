"""The names of a system's rows or columns."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import compress, count
from typing import Generic, TypeVar

import numpy as np

from pipeline.arrays import Bools

Name = TypeVar("Name", bound=Hashable)


class Labels(Generic[Name]):
    """A list of names with a way back from name to position."""

    def __init__(self, names: Iterable[Name] = ()) -> None:
        self.names = list(names)
        self.index = {name: position for position, name in enumerate(self.names)}

    def __len__(self) -> int:
        return len(self.names)

    def add(self, name: Name) -> int:
        position = self.index.setdefault(name, len(self.names))
        if position == len(self.names):
            self.names.append(name)
        return position

    def rename(self, new_names: Mapping[Name, Name]) -> None:
        if moved := {self.index.pop(old): new for old, new in new_names.items() if old != new}:
            self.names = [moved.get(position, name) for position, name in enumerate(self.names)]
            self.index.update((name, position) for position, name in moved.items())

    def keep(self, kept: Bools) -> None:
        """`names` becomes a new list, by which those who hold the old one know of the change."""
        if kept.all():
            return
        first = int(kept.argmin())
        for position in np.flatnonzero(~kept).tolist():
            del self.index[self.names[position]]
        moved = list(compress(self.names[first:], kept[first:].tolist()))
        self.names = self.names[:first] + moved
        self.index.update(zip(moved, count(first), strict=False))
