"""The detector's tables, gathered for each signal: delay and loss."""

import math
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pipeline.algebra.system import Rows, System
from pipeline.algebra.tables import ColumnTable, RowTable, Table
from pipeline.detection import scan
from pipeline.detection.faults import Blame, Faults, Members
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.normal import Normals
from pipeline.detection.outcomes import Histories, Tallies
from pipeline.detection.parameters import Limits, Parameters
from pipeline.detection.scores import Scores
from pipeline.detection.suspects import Suspects
from pipeline.records.alerts import Kind
from pipeline.records.settings import Settings
from pipeline.timing.rhythm import SilenceWatch
from pipeline.timing.samples import Samples

AnyTable = TypeVar("AnyTable", bound=Table)


class _RouteScores(Scores, RowTable):
    pass


class _LinkScores(Scores, ColumnTable):
    pass


def table_of(kind: Kind, base: type[AnyTable]) -> type[AnyTable]:
    """A signal's own table of this sort."""
    return type(base.__name__, (base,), {}, name=f"{kind}_{base.__name__.strip('_').lower()}")


@dataclass(frozen=True)
class Signal:
    kind: Kind
    place: int  # in arrays that hold something for each signal
    least: float  # the least change worth an alert
    tallies: Tallies
    histories: Histories
    routes: Scores
    links: Scores
    faults: Faults
    members: Members
    blames: dict[int, Blame] = field(default_factory=dict)  # by slot

    @classmethod
    def attached(cls, system: System, kind: Kind, place: int, least: float) -> "Signal":
        sorts = Tallies, Histories, _RouteScores, _LinkScores, Faults, Members
        tables: list[Any] = [system.attach(table_of(kind, sort)) for sort in sorts]
        return cls(kind, place, least, *tables)

    def tables(self, rows: Rows, clean: Table) -> scan.Tables:
        own = self.tallies, self.histories, self.routes, self.links, self.faults, self.members
        return scan.Tables(self.place, rows, clean.data, *(table.data for table in own))


class Watch:
    def __init__(self, network: NamedSystem, settings: Settings, tuned: Parameters) -> None:
        self.network, self.tuned, system = network, tuned, network.system
        self._suspects: Suspects | None = None
        self.rhythms = SilenceWatch(system, settings.silence_after)
        self.activity = self.rhythms.routes
        self.delay = Signal.attached(system, Kind.DELAY, scan.DELAY, settings.min_change)
        self.loss = Signal.attached(system, Kind.LOSS, scan.LOSS, settings.min_loss)
        self.normals, self.clean = system.attach(Normals), system.attach(scan.CleanCounts)
        self.totals = system.attach(scan.Totals)
        duration = math.nan if settings.min_duration is None else settings.min_duration
        self.limits = Limits(self.delay.least, self.loss.least, settings.accept_after, duration)

    @property
    def tick(self) -> int:
        return int(self.totals.tick[0])

    @property
    def time(self) -> float:
        return float(self.totals.time[0])

    @property
    def suspects(self) -> Suspects:
        if self._suspects is None or self._suspects.revision != self.network.revision:
            self._suspects = Suspects(self.network)
        return self._suspects

    def on_clock(self, time: float, now: float) -> float:
        return now - (self.time - time)

    def scan(self, samples: Samples, begin: int, end: int, until: float) -> int:
        delay, loss = (
            each.tables(self.network.system.rows, self.clean) for each in (self.delay, self.loss)
        )
        tables = self.normals.data, delay, loss, self.totals.data
        return scan.scan(samples, begin, end, until, *tables, self.limits, self.tuned)
