"""Writes the case for an alert: the paths hurt, their levels, and the healthy paths near them."""

from statistics import fmean

import numpy as np

from pipeline.arrays import Ints, Sparse
from pipeline.detection import tuning
from pipeline.detection.faults import NONE
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.rings import ages
from pipeline.detection.silence import RouteActivity
from pipeline.detection.watch import AnySignal, Watch
from pipeline.records.alerts import MOST_LEVELS, MOST_PATHS, Alert, Case, Kind, PathLevel
from pipeline.records.json_values import number

_NEIGHBOURS_SEARCHED = 200  # routes of each neighbouring link
_LATEST = 3  # samples whose median is a route's level now


class Cases:
    """For one moment. `rows` are measured at once, since a storm may need thousands of cases."""

    def __init__(
        self,
        name: str,
        network: NamedSystem,
        watch: Watch,
        activity: RouteActivity,
        signal: AnySignal,
        rows: list[int],
    ) -> None:
        self._name, self._network, self._watch = name, network, watch
        self._rerouted, self._signal = activity.rerouted, signal
        self._levels: dict[int, tuple[float, float]] = {}  # each route's normal, and its level now
        self._measure(rows)

    def draft(self, links: list[str], rows: Ints, change: float, began: float, now: float) -> Alert:
        """An alert with no id yet."""
        hurt, kind = rows[:MOST_PATHS].tolist(), self._signal.kind
        healthy = self._healthy_near(hurt, rows, now)
        self._measure(hurt + healthy)
        paths = [self._network.label(row) for row in hurt]
        before = fmean([self._levels[row][0] for row in hurt])
        moved = (self._rerouted[row] >= began - tuning.LEAP_SECONDS for row in hurt)
        case = Case(
            began=number(began),
            before=before,
            now=kind.level(before, change),
            hurt=[self._path_level(row, change) for row in hurt[:MOST_LEVELS]],
            healthy=[self._path_level(row, 0.0) for row in healthy],
            rerouted=[path for path, did in zip(paths, moved, strict=True) if did][:MOST_LEVELS],
        )
        return Alert(self._name, "", kind, links, paths, change, number(now), number(now), case)

    def _path_level(self, row: int, change: float) -> PathLevel:
        before, now = self._levels[row]
        if self._signal.kind is Kind.LOSS:  # a route has too few probes for a figure of its own
            now = Kind.LOSS.level(before, change)
        return PathLevel(self._network.label(row), before, now)

    def _measure(self, rows: list[int]) -> None:
        if not (rows := [row for row in rows if row not in self._levels]):
            return
        watch, places = self._watch, np.array(rows)
        if self._signal.kind is Kind.LOSS:
            # As measured. The detector's own normal also holds a guess, which is no evidence.
            losses = watch.loss.routes.at(places)
            before = now = losses.calm_lost / losses.calm_probes.clip(1).astype(float)
        else:
            table = watch.delay.routes.at(places)
            latest = np.argsort(ages(table, watch.tick), axis=1)[:, :_LATEST]
            values = table.values[np.arange(len(rows))[:, None], latest]
            before, now = table.expected, np.median(values, axis=1)
        levels = zip(before.tolist(), now.tolist(), strict=True)
        self._levels.update(zip(rows, levels, strict=True))

    def _healthy_near(self, hurt: list[int], all_hurt: Ints, now: float) -> list[int]:
        """For each other link on the hurt routes, a route that shows it to be healthy."""
        matrix, transposed = self._watch.matrices()
        found: set[int] = set()
        is_hurt = set(all_hurt.tolist())
        for column in dict.fromkeys(c for row in hurt[:MOST_LEVELS] for c in _row(matrix, row)):
            others = _row(transposed, column)[:_NEIGHBOURS_SEARCHED]
            if len(others) > 1 and len(found) < MOST_LEVELS and found.isdisjoint(others):
                spared = np.array([row for row in others if row not in is_hurt], int)
                found.update(self._healthy_among(spared, now)[:1])
        return sorted(found)

    def _healthy_among(self, rows: Ints, now: float) -> list[int]:
        routes = self._signal.routes
        calm = (routes.faults[rows, 0] == NONE) & (routes.score[rows] < tuning.MOST_PER_DELAY)
        stale = now - routes.last_time[rows] > tuning.TOGETHER_GAPS * routes.gap[rows]
        known = self._watch.delay.routes.count[rows] >= tuning.WARM
        return list(rows[calm & known & ~stale].tolist())


def _row(matrix: Sparse, index: int) -> list[int]:
    return list(matrix.indices[matrix.indptr[index] : matrix.indptr[index + 1]].tolist())
