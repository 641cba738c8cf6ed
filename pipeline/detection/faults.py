"""The open faults, and the routes that each lies on.

A fault is one link, or one path, that is slow or lossy now. It has a slot in a table, so that
kernels can follow it. An incident is one or more faults that are told as one.
"""

import math
from enum import IntEnum

import numpy as np

from pipeline.algebra.tables import ColumnTable, Field, ListTable, RowTable, Table
from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.detection.tuning import RECENT

NONE = -1  # in place of a slot


class Event(IntEnum):
    """What a kernel has noticed of a fault, for the detector to act on."""

    NOTHING = 0
    GROWN = 1
    STEADY = 2
    RECOVERED = 3


class Suspects(Table):
    """A CUSUM. A tick numbers a sample within the whole stream."""

    score = Field(np.float32(0))
    wait = Field(np.int32(0))  # samples until it may ask for another review
    score_from = Field(0)  # the tick at which the score left zero
    score_time = Field(math.nan)  # and the clock then


class WatchedRoutes(Suspects, RowTable):
    """What a route keeps for delay and for loss alike."""

    faults = Field(np.full(2, NONE, np.int32))  # its samples are evidence about the first
    weights = Field(np.zeros(2, np.float32))  # of each fault's link in this route
    gap = Field(np.float32(0))  # seconds between its last two samples
    last_time = Field(math.nan)
    last_tick = Field(0)
    valid_from = Field(0)  # the tick from which samples can be compared with the normal
    rows = Field(0)  # samples ever put in the ring
    ticks = Field(np.zeros(RECENT, np.uint32))  # their low 32 bits


class WatchedLinks(Suspects, ColumnTable):
    fault = Field(np.int32(NONE))
    hit_time = Field(math.nan)  # when its score last rose
    passed_size = Field(np.float32(0))  # of its last fault that recovered
    passed_time = Field(math.nan)


class Faults(ListTable):
    incident = Field(0)  # the number of its incident; 0 in a free slot
    event = Field(np.int8(Event.NOTHING))
    level = Field(0.0)  # its size now, in ms or as a share of probes
    announced = Field(0.0)  # the size from which a further rise is counted
    memory = Field(0.0)  # samples over which the size is followed
    calm = Field(0.0)  # a CUSUM for its being over
    calm_time = Field(math.nan)  # when that left zero
    calm_samples = Field(0)
    calm_level = Field(0.0)  # the mean of those samples

    def in_use(self) -> Ints:
        return np.flatnonzero(self.incident)

    def take(self, count: int) -> Ints:
        """Free slots, blank."""
        free = np.flatnonzero(self.incident == 0)
        size = len(self.data)
        self.grow(size + max(count - len(free), 0))
        slots = np.append(free, np.arange(size, len(self.data)))[:count]
        self.blank(slots)
        return slots


def added_by_faults(routes: WatchedRoutes, faults: Faults) -> Floats:
    """For each route, what its two faults add now."""
    return added_by_fault(routes, faults, 0) + added_by_fault(routes, faults, 1)


def added_by_fault(routes: WatchedRoutes, faults: Faults, place: int) -> Floats:
    return of_slots(faults.level, routes.faults[:, place]) * routes.weights[:, place]


def of_slots(field: Records, slots: Ints) -> Records:
    """A field of the faults in these slots; 0 for NONE."""
    if not len(field):
        return np.zeros(slots.shape, field.dtype)
    return np.where(slots == NONE, 0, field[slots])


def attach(routes: WatchedRoutes, rows: Ints, weights: Floats, slot: int) -> None:
    """Put a fault on its routes. It listens to those that have no other, or else to all.

    A route with two faults has no room for a third.
    """
    if (routes.faults[rows, 0] == NONE).all():  # the usual case, which a storm needs to be quick
        routes.faults[rows, 0], routes.weights[rows, 0] = slot, weights
        return
    is_new = (routes.faults[rows] != slot).all(axis=1)
    is_free = routes.faults[rows, 0] == NONE
    has_room = routes.faults[rows, 1] == NONE
    listens = is_free if is_free.any() or not is_new.all() else has_room
    first, second = is_new & listens, is_new & ~listens & has_room
    for table, values in ((routes.faults, np.full(len(rows), slot)), (routes.weights, weights)):
        table[rows[first], 1] = table[rows[first], 0]
        table[rows[first], 0] = values[first]
        table[rows[second], 1] = values[second]


def detach(routes: WatchedRoutes, gone: Bools) -> None:
    """Take faults off routes; `gone` has the shape of `routes.faults`."""
    routes.faults[gone] = NONE
    promoted = np.flatnonzero(gone[:, 0])
    for table, blank in ((routes.faults, NONE), (routes.weights, 0)):
        table[promoted, 0] = table[promoted, 1]
        table[promoted, 1] = blank
