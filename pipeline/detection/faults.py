"""The open faults of one signal, and the routes that each lies on.

A fault is one cause of delay or loss. It has a slot in a table, so that kernels can follow it. An
incident is one or more faults that are told as one.

Sizes add along a route. A delay's is in ms. A loss's is its hazard, -ln(1 - share lost).
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipeline.algebra.tables import Field, ListTable
from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection.outcomes import NONE, Tallies

DEAD = 16.0  # the hazard of a link that loses everything


class Event(IntEnum):
    """What a kernel has noticed of a fault."""

    NOTHING = 0
    CHANGED = 1
    STEADY = 2
    CALM = 3


class Blame(NamedTuple):
    """Where a fault is, as far as the data single that out."""

    links: tuple[str, ...] = ()
    device: str | None = None
    scope: str | None = None  # a label that the devices at fault share, or two between which it is

    @property
    def place(self) -> object:
        """A device stays the same place while its hurt links change. Empty for none."""
        return self.device or self.scope or self.links


class Faults(ListTable):
    incident = Field(0)  # the number of its incident; 0 in a free slot
    event = Field(np.int8(Event.NOTHING))
    size = Field(0.0)
    peak = Field(0.0)
    mark = Field(0.0)  # its size when it last changed much
    onset = Field(math.nan)
    opened = Field(math.nan)
    since = Field(math.nan)  # from when its routes' probes show it as it is now
    examine_at = Field(math.inf)

    # Recent sums over its routes' probes, which `memory` hits bound.
    memory = Field(0.0)
    probes = Field(0.0)
    hits = Field(0.0)
    usual_hits = Field(0.0)
    exposure = Field(0.0)
    all_hits = Field(0.0)
    hazard = Field(0.0)  # of a hit, on the low side

    calm = Field(0.0)  # a CUSUM for its being over
    calm_from = Field(math.nan)
    calm_samples = Field(0)
    calm_level = Field(0.0)  # the mean of those samples

    # A delay's slow probes.
    typical = Field(0.0)
    spread = Field(0.0)
    steady_level = Field(0.0)
    steady = Field(0.0)  # seconds for which it has kept that
    last_time = Field(math.nan)

    def in_use(self) -> Ints:
        return np.flatnonzero(self.incident)

    def take(self, count: int) -> Ints:
        """Free slots, blank."""
        free, size = np.flatnonzero(self.incident == 0), len(self.data)
        self.grow(size + max(count - len(free), 0))
        slots = np.append(free, np.arange(size, len(self.data)))[:count]
        self.blank(slots)
        return slots


class Members(ListTable):
    """A record for each route of each fault, in the order of the routes."""

    row = Field(0)
    slot = Field(0)
    weight = Field(0.0)

    def change(self, tallies: Tallies, kept: Bools, new: dict[int, tuple[Ints, Floats]]) -> None:
        """`new` has rows and weights, by slot."""
        row = np.concatenate([self.row[kept], *(rows for rows, _ in new.values())])
        weight = np.concatenate([self.weight[kept], *(weights for _, weights in new.values())])
        slots = np.repeat(np.array(list(new), int), [len(rows) for rows, _ in new.values()])
        slot, order = np.append(self.slot[kept], slots), np.argsort(row, kind="stable")
        tallies.member[self.row] = NONE
        self.keep(np.zeros(len(self.data), np.bool_))
        self.grow(len(order))
        self.row[:], self.slot[:], self.weight[:] = row[order], slot[order], weight[order]
        rows, first = np.unique(self.row, return_index=True)
        tallies.member[rows] = first

    def by_slot(self, slots: Ints) -> dict[int, Ints]:
        """The rows of these faults."""
        own = np.flatnonzero(np.isin(self.slot, slots))
        own = own[np.argsort(self.slot[own], kind="stable")]
        owners, rows = self.slot[own], self.row[own]
        bounds = (np.searchsorted(owners, slots, side).tolist() for side in ("left", "right"))
        return {slot: rows[a:b] for slot, a, b in zip(slots.tolist(), *bounds, strict=True)}

    def added(self, sizes: Floats, rows: Ints) -> Floats:
        """What faults of these sizes add to each of the rows, which are in order."""
        places = np.searchsorted(rows, self.row).clip(max=len(rows) - 1)
        parts = self.weight * sizes[self.slot] * (rows[places] == self.row)
        return np.bincount(places, parts, len(rows)).astype(float)
