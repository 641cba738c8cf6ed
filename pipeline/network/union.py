"""Disjoint sets. networkx has them too, but takes longer to import than a small replay runs."""

from collections.abc import Hashable
from typing import Generic, TypeVar

Member = TypeVar("Member", bound=Hashable)


class Union(Generic[Member]):
    def __init__(self) -> None:
        self._parent: dict[Member, Member] = {}

    def find(self, member: Member) -> Member:
        root = member
        while root in self._parent:
            root = self._parent[root]
        while member != root:
            self._parent[member], member = root, self._parent[member]
        return root

    def join(self, member: Member, other: Member) -> None:
        if (first := self.find(member)) != (second := self.find(other)):
            self._parent[second] = first
