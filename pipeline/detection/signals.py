"""Delay and loss: the two things that are watched, behind one interface."""

from abc import ABC, abstractmethod

import numpy as np

from pipeline.algebra.system import System
from pipeline.algebra.tables import ColumnTable, Field
from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.baseline import DelayBaselines, LossBaselines
from pipeline.detection.evidence import Evidence, delay_evidence, loss_evidence
from pipeline.records.alerts import Kind

DELAY_SLOT, LOSS_SLOT = 0, 1  # in arrays that hold something for each signal


class Scores(ColumnTable):
    """Each link's CUSUM for a rise and for a fall, and the ticks at which they left zero."""

    rise = Field(np.float32(0))
    fall = Field(np.float32(0))
    wait = Field(np.int32(0))  # samples until the next review
    open = Field(False)  # whether it has an incident
    rise_from = Field(0)
    fall_from = Field(0)


class DelayScores(Scores, name="delay"):
    pass


class LossScores(Scores, name="loss"):
    pass


class Signal(ABC):
    kind: Kind
    slot: int
    patience: int
    routes: DelayBaselines | LossBaselines
    links: Scores
    least: float  # the least change worth an alert

    @abstractmethod
    def evidence(self, routes: Ints, since: int, tick: int, suspects: Bools) -> Evidence:
        """What these routes have shown between the two ticks."""

    @abstractmethod
    def is_refuted_by(self, unmoved: Bools) -> bool:
        """Whether so many of a link's routes fail to show a rise that it cannot be the link's."""

    def expect(self, routes: Ints, change: Floats, since: int) -> None:
        """Take these changes as known, from the tick `since` on."""
        self.routes.expected[routes] += change
        self.routes.valid_from[routes] = since


class Delay(Signal):
    kind, slot, patience = Kind.DELAY, DELAY_SLOT, tuning.DELAY_PATIENCE
    routes: DelayBaselines

    def __init__(self, system: System, least: float) -> None:
        self.routes, self.links = system.attach(DelayBaselines), system.attach(DelayScores)
        self.least = least

    def evidence(self, routes: Ints, since: int, tick: int, suspects: Bools) -> Evidence:
        return delay_evidence(self.routes.at(routes), since, tick, self.least)

    def is_refuted_by(self, unmoved: Bools) -> bool:
        return bool(np.count_nonzero(unmoved) > len(unmoved) / 2)

    def expect(self, routes: Ints, change: Floats, since: int) -> None:
        super().expect(routes, change, since)
        self.routes.settles_at[routes] = self.routes.rows[routes] + tuning.SCALE_MEMORY


class Loss(Signal):
    kind, slot, patience = Kind.LOSS, LOSS_SLOT, tuning.LOSS_PATIENCE
    routes: LossBaselines

    def __init__(self, system: System, least: float, delivered: DelayBaselines) -> None:
        self.routes, self.links = system.attach(LossBaselines), system.attach(LossScores)
        self.least, self._delivered = least, delivered

    def evidence(self, routes: Ints, since: int, tick: int, suspects: Bools) -> Evidence:
        tables = self.routes.at(routes), self._delivered.at(routes)
        return loss_evidence(*tables, since, tick, suspects)

    def is_refuted_by(self, unmoved: Bools) -> bool:
        return False  # most routes through a lossy link have lost nothing yet
