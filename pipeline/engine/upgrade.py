"""Takes up the open incidents of a state that an earlier release saved.

Format 2 kept up to two faults with each route. In format 1 an incident was plain JSON, and a
route's normal delay included its links' open incidents.
"""

import numpy as np

from pipeline.algebra.tables import Arrays
from pipeline.arrays import Floats, Ints, Json
from pipeline.detection.faults import Blame
from pipeline.detection.follow import cautious_hazard, hazard_of
from pipeline.detection.normal import is_judged
from pipeline.detection.watch import Signal, Watch
from pipeline.incidents.life_cycle import Ending, Incident, Incidents, causes_of
from pipeline.incidents.silences import INPUT_CAUSE
from pipeline.records.alerts import Alert, Kind, Reason


def adopt_format_2(arrays: Arrays, watch: Watch, incidents: Incidents) -> None:
    _resume(watch)
    watch.normals.covariance[:] = arrays.get("delay.row.wander", 0) ** 2
    watch.normals.detour_from[:] = np.nan
    watch.loss.tallies.calm_hits[:] = arrays["loss.row.calm_lost"]
    watch.loss.tallies.calm_probes[:] = arrays["loss.row.calm_probes"]
    for signal in (watch.delay, watch.loss):
        on_route, weights = (arrays[f"{signal.kind}.row.{name}"] for name in ("faults", "weights"))
        numbers, sizes = (arrays[f"{signal.kind}_fault.{name}"] for name in ("incident", "level"))
        for slot in np.flatnonzero(numbers).tolist():
            rows, places = np.nonzero(on_route == slot)
            incident = incidents.open[int(numbers[slot])]
            _open(watch, signal, incident, rows, weights[rows, places], float(sizes[slot]))


def adopt_format_1(saved: list[Json], watch: Watch, incidents: Incidents, now: float) -> None:
    network, activity = watch.network, watch.activity
    _resume(watch)
    for old in saved:
        incident = _incident(incidents.network, old)
        incidents.adopt(incident)
        if incident.is_silent_input:
            incident.members = 1
        elif incident.told.kind is Kind.SILENCE:
            silent = np.flatnonzero(activity.silent).tolist()
            rows = [row for row in silent if network.label(row) in old["waiting"]]
            activity.incident[rows], incident.members = incident.number, len(rows)
        else:
            _adopt_fault(incident, watch)
        if not incident.members:
            incidents.drop_members(incident, 0, now, Ending(Reason.REMOVED, None))
    watch.normals.anchor[:] = watch.normals.expected
    watch.normals.normal_from[:] = activity.first_seen
    watch.totals.first_time[0] = np.fmin.reduce(activity.first_seen, initial=now)


def _resume(watch: Watch) -> None:
    activity = watch.activity
    watch.normals.active[:] = ~(activity.retired | activity.silent)
    watch.normals.gap[:] = activity.gap_mean
    watch.totals.routes[0] = len(activity.data)
    watch.totals.time[0] = np.fmax.reduce(activity.heard, initial=0)


def _adopt_fault(incident: Incident, watch: Watch) -> None:
    told, network, index = incident.told, watch.network, watch.network.links.index
    if not (columns := [index[link] for link in told.links if link in index]):
        return
    crossing = network.system.matrix().T.tocsr()[columns[:1]]
    signal = watch.delay if told.kind is Kind.DELAY else watch.loss
    judged = is_judged(watch.normals.at(crossing.indices)) | (signal is watch.loss)
    rows, weights = crossing.indices[judged], crossing.data[judged]
    if signal is watch.delay:
        watch.normals.expected[rows] -= told.change * weights
    if len(rows):
        incident.told, incident.members = told.with_paths(list(map(network.label, rows))), 1
        _open(watch, signal, incident, rows, weights, told.change)


def _open(
    watch: Watch, signal: Signal, incident: Incident, rows: Ints, weights: Floats, size: float
) -> None:
    (slot,) = signal.faults.take(1).tolist()
    fault, is_delay = signal.faults.data[slot], signal is watch.delay
    fault["incident"], signal.blames[slot] = incident.number, Blame(tuple(incident.told.links))
    fault["onset"] = fault["opened"] = incident.told.started or watch.time
    fault["since"], fault["mark"], fault["peak"], fault["typical"] = watch.time, size, size, size
    fault["memory"] = fault["hits"] = watch.tuned.hit_memory
    fault["probes"] = fault["exposure"] = fault["hits"] / (1 if is_delay else max(size, 1e-4))
    fault["size"], fault["hazard"] = size if is_delay else hazard_of(size), cautious_hazard(fault)
    kept = np.ones(len(signal.members.data), np.bool_)
    signal.members.change(signal.tallies, kept, {slot: (rows, abs(weights))})
    watch.normals.inherited[rows] |= is_delay


def _incident(network: str, old: Json) -> Incident:
    kind, links, paths = Kind(old["kind"]), old["links"], old.get("paths")
    told = Alert(network, old["id"], kind, links, paths, old["change"], old["ts"], old["started"])
    if kind is not Kind.SILENCE:
        return Incident(told, causes_of(kind, "link", links))
    return Incident(told, causes_of(kind, "path", paths) if paths else [INPUT_CAUSE])
