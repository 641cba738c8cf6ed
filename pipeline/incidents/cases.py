"""Writes the case for an alert: the paths hurt, their levels, and the healthy paths near them."""

import numpy as np

from pipeline.algebra.sparse import columns_in
from pipeline.arrays import Floats, Ints
from pipeline.detection.normal import is_judged
from pipeline.detection.observe import counts, rises
from pipeline.detection.outcomes import NONE
from pipeline.detection.watch import Signal, Watch
from pipeline.records.alerts import MOST_LEVELS, MOST_PATHS, Case, PathLevel
from pipeline.records.json_values import number
from pipeline.timing.rhythm import is_apart

_NEIGHBOURS_SEARCHED = 200  # routes of each neighbouring link


class Cases:
    def __init__(self, watch: Watch, signal: Signal) -> None:
        self._network, self._watch, self._signal = watch.network, watch, signal

    def of(self, rows: Ints, since: float, began: float) -> tuple[list[str], Case]:
        """The paths and their case. Each figure is the path's own, from `since` on."""
        rows, label = rows[:MOST_PATHS], self._network.label
        before, now, probes = self._levels(rows, since)
        heard = np.flatnonzero(probes)
        worst = heard[np.argsort((before - now)[heard], kind="stable")[:MOST_LEVELS]]
        gap = self._watch.normals.gap[rows]
        moved = self._watch.activity.rerouted[rows]
        did_move = (moved >= began) | ~(is_apart(began - moved, gap) | np.isnan(moved))
        case = Case(
            began=number(began),
            before=float(before[heard].mean()) if len(heard) else None,
            now=float(now[heard].mean()) if len(heard) else None,
            hurt=[PathLevel(label(rows[i]), float(before[i]), float(now[i])) for i in worst],
            healthy=self._healthy_near(rows[worst], since),
            rerouted=[label(row) for row in rows[did_move][:MOST_LEVELS].tolist()],
        )
        return [label(row) for row in rows.tolist()], case

    def _levels(self, rows: Ints, since: float) -> tuple[Floats, Floats, Floats]:
        """Each route's normal, its level now, and how many probes that rests on."""
        watch, signal = self._watch, self._signal
        probes, hits, _ = counts(signal, rows, np.full(len(rows), since))
        if signal is watch.delay:
            normal = watch.normals.expected[rows]
            return normal, normal + rises(watch, rows, probes).level, probes
        calm = signal.tallies.at(rows)
        before = calm.calm_hits / calm.calm_probes.clip(1).astype(float)
        return before, hits / probes.clip(1e-9), probes

    def _healthy_near(self, hurt: Ints, since: float) -> list[PathLevel]:
        """For each other link on the hurt routes, a route that shows it to be healthy."""
        watch, signal, suspects = self._watch, self._signal, self._watch.suspects
        links = dict.fromkeys(columns_in(suspects.routing, hurt).tolist())
        near = [suspects.rows_of(np.array([link]))[:_NEIGHBOURS_SEARCHED] for link in links]
        rows = np.unique(np.concatenate([hurt, *near]))
        if not len(rows := rows[signal.tallies.member[rows] == NONE]):
            return []
        before, now, probes = self._levels(rows, since)
        is_well = (probes > 0) & (now - before < watch.tuned.slight * signal.least)
        is_well &= is_judged(watch.normals.at(rows)) | (signal is watch.loss)
        well = dict(zip(rows[is_well].tolist(), np.flatnonzero(is_well).tolist(), strict=True))
        found: set[int] = set()
        for others in (routes.tolist() for routes in near):
            if len(found) < MOST_LEVELS and found.isdisjoint(others):
                found.update([row for row in others if row in well][:1])
        return [
            PathLevel(self._network.label(row), float(before[well[row]]), float(now[well[row]]))
            for row in sorted(found)
        ]
