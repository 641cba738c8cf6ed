"""Takes up the incidents of a state that was saved in format 1.

There, a route's expected delay included its links' open incidents, and an incident was plain JSON.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Json
from pipeline.detection import tuning
from pipeline.detection.area import Finding
from pipeline.detection.fault_book import FaultBook
from pipeline.detection.incidents import Incident, Incidents, causes_of
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.silence import RouteActivity
from pipeline.detection.silence_book import INPUT_CAUSE
from pipeline.detection.watch import Watch
from pipeline.records.alerts import Alert, Kind, Reason


def adopt_format_1(
    saved: list[Json],
    network: NamedSystem,
    watch: Watch,
    activity: RouteActivity,
    books: Sequence[FaultBook],
    incidents: Incidents,
    now: float,
) -> None:
    delays, losses = watch.delay.routes, watch.loss.routes
    for old in saved:
        incident = _incident(incidents.network, old)
        incidents.adopt(incident)
        if incident.is_silent_input:
            incident.members = 1
        elif incident.told.kind is Kind.SILENCE:
            rows = [
                r
                for r in np.flatnonzero(activity.silent).tolist()
                if network.label(r) in old["waiting"]
            ]
            activity.incident[rows], incident.members = incident.number, len(rows)
        elif finding := _finding(network, watch, old):
            (book,) = (book for book in books if book.signal.kind is incident.told.kind)
            if incident.told.kind is Kind.DELAY:
                delays.expected[finding.rows] -= finding.change * finding.weights
            book.open(int(book.signal.faults.take(1)[0]), finding, incident, now)
            paths = [network.label(row) for row in finding.rows.tolist()]
            incident.told = incident.told.with_paths(paths)
        if not incident.members:
            incidents.drop_members(incident, 0, now, Reason.REMOVED)
    delays.anchor[:] = delays.expected
    delays.normal_from[:] = activity.first_seen
    # The lifetime's loss is the best guess of the normal, which is capped wherever it is read.
    probes = losses.lost + losses.delivered
    losses.calm_probes[:] = np.minimum(probes, tuning.LOSS_MEMORY)
    losses.calm_lost[:] = losses.calm_probes * (losses.lost / probes.clip(1)).clip(
        max=watch.loss.least
    )
    watch.totals.calm_lost[0] = losses.calm_lost.sum()
    watch.totals.calm_probes[0] = losses.calm_probes.sum()
    watch.totals.first_time[0] = np.fmin.reduce(activity.first_seen, initial=now)


def _incident(network: str, old: Json) -> Incident:
    kind, links, paths = Kind(old["kind"]), old["links"], old.get("paths")
    told = Alert(network, old["id"], kind, links, paths, old["change"], old["ts"], old["started"])
    if kind is not Kind.SILENCE:
        return Incident(told, causes_of(kind, "link", links))
    return Incident(told, causes_of(kind, "path", paths) if paths else [INPUT_CAUSE])


def _finding(network: NamedSystem, watch: Watch, old: Json) -> Finding | None:
    index = network.links.index
    columns = np.array([index[link] for link in old["links"] if link in index], int)
    if not len(columns):
        return None
    crossing = watch.matrices()[1][columns[:1]]
    judged = (watch.delay.routes.count[crossing.indices] >= tuning.WARM) | (
        old["kind"] == Kind.LOSS
    )
    if not judged.any():
        return None
    rows, weights = crossing.indices[judged], crossing.data[judged]
    return Finding(columns, rows, weights, old["change"], np.nan, probes=tuning.LEVEL_MEMORY)
