"""A pair that has moved to a slower route. No link has changed, but its probes are slower."""

import numpy as np

from pipeline.arrays import Floats
from pipeline.detection import tuning
from pipeline.detection.area import Finding
from pipeline.detection.baseline import noise_of
from pipeline.detection.faults import NONE
from pipeline.detection.watch import Watch


def note_detour(watch: Watch, old_row: int, new_row: int) -> None:
    """The new route will be compared with the old one's normal, once it has shown its level."""
    routes = watch.delay.routes
    before = routes.detour_from[old_row]
    if np.isnan(before) and (
        routes.count[old_row] >= tuning.WARM or routes.faults[old_row, 0] != NONE
    ):
        before = routes.expected[old_row]
    routes.detour_from[old_row], routes.detour_from[new_row] = np.nan, before


def slower_detours(watch: Watch, since: Floats) -> list[Finding]:
    """`since` is when each route was taken up."""
    routes, least, findings = watch.delay.routes, watch.delay.least, []
    ready = ~np.isnan(routes.detour_from) & (routes.count >= tuning.RECENT)
    if not len(rows := np.flatnonzero(ready)):
        return []
    table = routes.at(rows)
    rise = table.expected - table.detour_from
    error = noise_of(table, least) / np.sqrt(table.count) + table.wander
    slower = (rise >= np.maximum(least, tuning.SURE * error)) & (table.faults[:, 0] == NONE)
    for row, change in zip(rows[slower].tolist(), rise[slower].tolist(), strict=True):
        # From here on it is a slow path like any other, until it is left or accepted.
        routes.expected[row] = routes.anchor[row] = routes.detour_from[row]
        routes.count[row] = max(routes.count[row], tuning.WARM)
        findings.append(Finding(rows[:0], np.array([row]), np.ones(1), change, since[row]))
    routes.detour_from[rows] = np.nan
    return findings
