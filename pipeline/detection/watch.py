"""The detector's tables, gathered for each signal: delay and loss."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pipeline.algebra.system import System
from pipeline.arrays import Floats, Ints, Sparse
from pipeline.detection import cusum
from pipeline.detection.baseline import DelayRoutes
from pipeline.detection.cusum import Awake, Limits, Tables, Totals
from pipeline.detection.faults import Faults, WatchedLinks, WatchedRoutes
from pipeline.detection.follow import DelayFaults, LossFaults
from pipeline.detection.inputs import Samples
from pipeline.detection.loss_baseline import LossRoutes, network_loss, usual_loss
from pipeline.detection.pacing import Paces
from pipeline.detection.wander import Blocks
from pipeline.records.alerts import Kind
from pipeline.records.settings import Settings

AnyRoutes = TypeVar("AnyRoutes", bound=WatchedRoutes, covariant=True)
AnyFaults = TypeVar("AnyFaults", bound=Faults, covariant=True)


class _DelayLinks(WatchedLinks, name="delay"):
    pass


class _LossLinks(WatchedLinks, name="loss"):
    pass


@dataclass(frozen=True)
class Signal(Generic[AnyRoutes, AnyFaults]):
    kind: Kind
    place: int  # in arrays that hold something for each signal
    least: float  # the least change worth an alert
    routes: AnyRoutes
    links: WatchedLinks
    faults: AnyFaults
    paces: Paces

    def tables(self) -> Tables:
        return Tables(self.routes.data, self.links.data, self.faults.data, self.paces.data)


AnySignal = Signal[WatchedRoutes, Faults]


class Watch:
    def __init__(self, system: System, settings: Settings) -> None:
        attach, self._system, self._version = system.attach, system, -1
        delay = attach(DelayRoutes), attach(_DelayLinks), attach(DelayFaults)
        loss = attach(LossRoutes), attach(_LossLinks), attach(LossFaults)
        paces = attach(Paces)
        paces.grow(2)
        self.delay = Signal(Kind.DELAY, cusum.DELAY, settings.min_change, *delay, paces)
        self.loss = Signal(Kind.LOSS, cusum.LOSS, settings.min_loss, *loss, paces)
        self._blocks, self._awake, self.totals = attach(Blocks), attach(Awake), attach(Totals)
        self.accept_after = settings.accept_after
        duration = math.nan if settings.min_duration is None else settings.min_duration
        self._limits = Limits(self.delay.least, self.loss.least, settings.accept_after, duration)

    @property
    def tick(self) -> int:
        return int(self.totals.tick[0])

    def scan(self, samples: Samples, begin: int, end: int, until: float) -> int:
        return cusum.scan(
            samples,
            begin,
            end,
            until,
            self._system.rows,
            self.delay.tables(),
            self.loss.tables(),
            self._blocks.data,
            self._awake.data,
            self.totals.data,
            self._limits,
        )

    def least_duration(self, now: float) -> float:
        return cusum.least_duration(self._limits.duration, now - self.totals.first_time[0])

    def usual_loss(self, routes: LossRoutes) -> Floats:
        rate = network_loss(self.totals.calm_lost[0], self.totals.calm_probes[0])
        return np.asarray(usual_loss(routes, rate, self.loss.least), float)

    def forget_scores(self, signal: AnySignal, rows: Ints, columns: Ints) -> None:
        for table, places in ((signal.routes, rows), (signal.links, columns)):
            table.score[places] = table.wait[places] = 0
        self._awake.signals[columns, signal.place] = False
        self.count_awake()

    def count_awake(self) -> None:
        self.totals.awake_for_loss[0] = np.count_nonzero(self._awake.signals[:, cusum.LOSS])

    def matrices(self) -> tuple[Sparse, Sparse]:
        """The routing matrix and its transpose, both by rows."""
        if self._system.version != self._version:
            self._version, matrix = self._system.version, self._system.matrix()
            self._matrices = matrix, matrix.T.tocsr()
        return self._matrices
