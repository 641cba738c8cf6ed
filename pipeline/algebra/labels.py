"""The names of a system's rows or columns."""

from collections.abc import Hashable, Iterable
from itertools import compress
from typing import Generic, TypeVar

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

    def kept(self, mask: Bools) -> "Labels[Name]":
        return Labels(compress(self.names, mask.tolist()))
