"""Writes the case for an alert: the paths hurt, their levels, and the healthy paths near them."""

from typing import Any

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.area import ages
from pipeline.detection.faults import NONE
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.silence import RouteActivity
from pipeline.detection.watch import AnySignal, Watch
from pipeline.records.alerts import MOST_LEVELS, MOST_PATHS, Alert, Case, PathLevel
from pipeline.records.json_values import number

_NEIGHBOURS_SEARCHED = 200  # routes of each neighbouring link
_LATEST = 3  # samples whose median is a route's level now


class Cases:
    def __init__(
        self, name: str, network: NamedSystem, watch: Watch, activity: RouteActivity
    ) -> None:
        self._name, self._network, self._watch, self._activity = name, network, watch, activity

    def draft(
        self,
        signal: AnySignal,
        links: list[str],
        rows: Ints,
        change: float,
        began: float,
        now: float,
    ) -> Alert:
        """An alert with no id yet."""
        rows = rows[:MOST_PATHS]
        before, level = self._levels(signal, rows, change)
        paths = [self._network.label(row) for row in rows.tolist()]
        healthy = self._healthy_near(signal, rows, now)
        labels = [self._network.label(row) for row in healthy.tolist()]
        moved = np.flatnonzero(self._activity.rerouted[rows] >= began - tuning.LEAP_SECONDS)
        case = Case(
            began=number(began),
            before=float(before.mean()),
            now=float(before.mean() + change),
            hurt=_path_levels(paths, before, level),
            healthy=_path_levels(labels, *self._levels(signal, healthy, 0.0)),
            rerouted=[paths[index] for index in moved[:MOST_LEVELS].tolist()],
        )
        ts = number(now)
        return Alert(self._name, "", signal.kind, links, paths, float(change), ts, ts, case)

    def _levels(self, signal: AnySignal, rows: Ints, change: float) -> tuple[Floats, Floats]:
        """Each route's normal, and its level now."""
        watch = self._watch
        if signal.kind is watch.loss.kind:  # a route has too few probes for a figure of its own
            usual = watch.usual_loss(watch.loss.routes.at(rows))
            return usual, np.minimum(usual + change, 1)
        table = watch.delay.routes.at(rows)
        latest = np.argsort(ages(table, watch.tick), axis=1)[:, :_LATEST]
        values = table.values[np.arange(len(rows))[:, None], latest]
        return table.expected, np.median(values, axis=1)

    def _healthy_near(self, signal: AnySignal, rows: Ints, now: float) -> Ints:
        """For each other link on the hurt routes, a route that shows it to be healthy."""
        matrix, transposed = self._watch.matrices()
        routes, found = signal.routes, set[int]()
        measured = self._watch.delay.routes.count
        for column in dict.fromkeys(
            c for row in rows[:MOST_LEVELS] for c in _row(matrix, row).tolist()
        ):
            others = _row(transposed, column)[:_NEIGHBOURS_SEARCHED]
            if len(others) > 1 and found.isdisjoint(others.tolist()):
                calm = (routes.faults[others, 0] == NONE) & (
                    routes.score[others] < tuning.MOST_PER_DELAY
                )
                lately = ~(
                    now - routes.last_time[others] > tuning.TOGETHER_GAPS * routes.gap[others]
                )
                found.update(others[calm & lately & (measured[others] >= tuning.WARM)][:1].tolist())
            if len(found) == MOST_LEVELS:
                break
        return np.array(sorted(found), int)


def _row(matrix: Any, index: int) -> Ints:
    indices: Ints = matrix.indices[matrix.indptr[index] : matrix.indptr[index + 1]]
    return indices


def _path_levels(paths: list[str], before: Floats, now: Floats) -> list[PathLevel]:
    return list(map(PathLevel, paths[:MOST_LEVELS], before.tolist(), now.tolist()))
