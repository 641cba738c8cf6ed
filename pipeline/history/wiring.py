"""The routes as they stand: which links and groups they determine, and in how long an interval."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pipeline.algebra.identifiability import Structure
from pipeline.algebra.system import Rows, matrix_of
from pipeline.arrays import Bools, Ints, Sparse
from pipeline.views.groups import group_rows


class Subjects(NamedTuple):
    """Every link, and then every group."""

    names: list[str]
    of_link: Ints  # its group, or else itself
    minutes: Ints  # the length of each one's intervals; 0 if it has none


@dataclass(frozen=True, eq=False)
class Wiring:
    """A copy that any thread may read. The algebra is done when it is first needed."""

    rows: Rows
    links: list[str]
    keys: Ints  # of each route's tallies
    measured: Bools
    minutes: Ints  # that hold a round of each route's probes

    def is_like(self, other: "Wiring") -> bool:
        fields = "keys", "measured", "minutes"
        return (self.rows is other.rows and self.links == other.links) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in fields
        )

    @cached_property
    def matrix(self) -> Sparse:
        return matrix_of(self.rows._asdict(), len(self.links))

    def rows_of(self, keys: Ints) -> Ints:
        """-1 for a route that is gone, or that the probes turned out never to have taken."""
        if not len(self.keys):
            return np.full(len(keys), -1)
        order = np.argsort(self.keys)
        rows = order[np.searchsorted(self.keys[order], keys).clip(max=len(order) - 1)]
        return np.where(self.keys[rows] == keys, rows, -1)

    @cached_property
    def subjects(self) -> Subjects:
        """Each gets the shortest intervals in which the routes that come round determine it."""
        count, whole = len(self.links), self._structure(self.measured)
        groups, of_link = whole.determined_groups(), np.arange(count)
        for number, links in enumerate(groups, count):
            of_link[links] = number
        names = self.links + self._names_of(groups)
        sums = scipy.sparse.csr_array(
            (np.ones(count), (of_link, np.arange(count))), (len(names), count)
        )
        is_determined = np.append(whole.identifiable, np.ones(len(groups), np.bool_))
        *shorter, longest = np.unique(self.minutes[self.measured]).tolist() or [1]
        minutes = is_determined * longest
        for length in reversed(shorter):
            quicker = self._structure(self.measured & (self.minutes <= length))
            minutes[is_determined & quicker.determines(sums)] = length
        minutes[np.flatnonzero(~whole.used[whole.group])] = 1  # dead so far, which is a figure too
        return Subjects(names, of_link, minutes)

    def _names_of(self, groups: list[Ints]) -> list[str]:
        members = [[self.links[at] for at in links.tolist()] for links in groups]
        outline = {
            "links": [{"link": name} for name in self.links],
            "groups": [{"links": links, "size": len(links), "sum": None} for links in members],
        }
        return [row["link"] for row in group_rows(outline)]

    def _structure(self, routes: Bools) -> Structure:
        return Structure(self.matrix[np.flatnonzero(routes)])
