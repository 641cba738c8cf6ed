"""A pair that has moved to another route. No link has changed, but its probes may be slower.

The new route starts from the old one's normal, so it is judged from its first probe.
"""

import numpy as np

from pipeline.arrays import Ints
from pipeline.detection.normal import is_judged
from pipeline.detection.parameters import RECENT
from pipeline.detection.watch import Watch


def inherit(watch: Watch, old_row: int, new_row: int) -> None:
    routes = watch.normals
    old, new = routes.data[old_row], routes.data[new_row]
    if not is_judged(routes.at(np.array([old_row])))[0]:
        return
    if new["count"] < RECENT:
        new["scale"], new["covariance"], new["gap"] = old["scale"], old["covariance"], old["gap"]
    elif new["expected"] - old["expected"] < watch.delay.least:
        return
    _hold_to(watch, new_row, old["expected"])


def note_traced_detour(watch: Watch, left: Ints, taken: Ints) -> None:
    """Traces are measured hop by hop, so the new segments must first show their sum."""
    routes = watch.normals
    if len(left) and is_judged(routes.at(left)).all() and (routes.count[taken] < RECENT).all():
        routes.detour_from[taken] = routes.expected[left].sum()


def weigh_traced_detours(watch: Watch) -> None:
    """What a detour adds is put on its slowest segment."""
    routes = watch.normals
    waiting = np.flatnonzero(~np.isnan(routes.detour_from))
    for before in np.unique(routes.detour_from[waiting[routes.count[waiting] >= RECENT]]):
        rows = waiting[routes.detour_from[waiting] == before]
        if (routes.count[rows] >= RECENT).all():
            routes.detour_from[rows], normals = np.nan, routes.expected[rows]
            if (rise := normals.sum() - before) >= watch.delay.least:
                _hold_to(watch, rows[normals.argmax()], max(normals.max() - rise, 0.0))


def _hold_to(watch: Watch, row: int, normal: float) -> None:
    routes = watch.normals
    routes.expected[row] = routes.anchor[row] = normal
    routes.inherited[row], watch.delay.histories.moved[row] = True, watch.time
    routes.unsound[row] = RECENT * (routes.count[row] >= RECENT)
