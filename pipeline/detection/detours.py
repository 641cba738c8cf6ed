"""A pair that has moved to another route. No link has changed, but its probes may be slower.

The new route starts from the old one's normal, so it is judged from its first probe.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.detection.normal import is_judged
from pipeline.detection.parameters import RECENT
from pipeline.detection.watch import Watch


class Detour(NamedTuple):
    """A pair's probes have left one row for another, or we were wrong about their route."""

    old: int
    new: int | None
    when: float
    was_wrong: bool


def inherit(watch: Watch, detours: list[Detour]) -> None:
    routes = watch.normals
    old_rows, new_rows = (np.array([each[side] for each in detours], int) for side in (0, 1))
    old, new = routes.at(old_rows), routes.at(new_rows)
    young, judged = new.count < RECENT, np.asarray(is_judged(old))
    fresh = young & judged
    for field in ("scale", "covariance", "gap"):
        routes.data[field][new_rows[fresh]] = old.data[field][fresh]
    held = judged & (young | (new.expected - old.expected >= watch.delay.least))
    _hold_to(watch, new_rows[held], old.expected[held])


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


def _hold_to(watch: Watch, row: Ints, normal: Floats | float) -> None:
    routes = watch.normals
    routes.expected[row] = routes.anchor[row] = normal
    routes.inherited[row], watch.delay.histories.moved[row] = True, watch.time
    routes.unsound[row] = RECENT * (routes.count[row] >= RECENT)
