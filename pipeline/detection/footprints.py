"""Finds an incident's routes and links without a pass over the whole network.

The tables say which fault lies on each route and link. This is only an index to them: for each
incident, the places where its faults have been. It is not saved, and is built again when needed.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from pipeline.arrays import Ints
from pipeline.detection.faults import NONE, of_slots
from pipeline.detection.watch import AnySignal

Places = defaultdict[int, set[int]]  # by the incident's number


class Footprints:
    """Good until the network's rows or columns are numbered anew."""

    def __init__(self, signal: AnySignal) -> None:
        self._signal = signal

    def add(self, incident: int, rows: Ints, columns: Ints) -> None:
        self._rows[incident].update(rows.tolist())
        self._columns[incident].update(columns.tolist())

    def forget(self, incident: int) -> None:
        self._rows.pop(incident, None)
        self._columns.pop(incident, None)

    def rows(self, incident: int) -> Ints:
        rows = _in_order(self._rows.get(incident))
        is_ours = self._owners(self._signal.routes.faults[rows]) == incident
        return np.compress(is_ours.any(axis=1), rows)

    def columns(self, incident: int) -> Ints:
        columns = _in_order(self._columns.get(incident))
        return np.compress(self._owners(self._signal.links.fault[columns]) == incident, columns)

    @cached_property
    def _rows(self) -> Places:
        return self._index(self._signal.routes.faults)

    @cached_property
    def _columns(self) -> Places:
        return self._index(self._signal.links.fault)

    def _index(self, slots: Ints) -> Places:
        places: Places = defaultdict(set)
        taken = np.nonzero(slots != NONE)
        for owner, place in zip(
            self._owners(slots[taken]).tolist(), taken[0].tolist(), strict=True
        ):
            places[owner].add(place)
        return places

    def _owners(self, slots: Ints) -> Ints:
        return of_slots(self._signal.faults.incident, slots)


def _in_order(places: set[int] | None) -> Ints:
    return np.array(sorted(places or ()), np.int64)
