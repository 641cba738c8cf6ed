"""A table that lists one path after another, so that its time starts over."""

from typing import Any

import numpy as np

from pipeline.jit import inlined

FIELDS = [("dated", np.int64), ("first_ts", np.float64)]
TABLE = np.dtype(
    [
        ("ts", np.float64),  # of the row before
        ("midway", np.float64),  # through that row's path; 0 while the path is short
        ("reached", np.float64),  # the time before it started over; 0 if it has not
        ("behind", np.int64),  # rows since
    ]
)

_LEAST_ROWS = 5
_LEAST_SECONDS = 60.0  # a prober may well report one round target by target


@inlined
def starts_over(table: Any, route: Any, ts: float) -> bool:
    """Counts a dated row. True once a new path has gone over old ground for some rows."""
    if route.dated == 0:
        route.first_ts = ts
        if ts < table.midway:
            table.reached, table.behind = table.ts, 0
    route.dated += 1
    is_long = route.dated >= _LEAST_ROWS and ts - route.first_ts >= _LEAST_SECONDS
    table.ts, table.midway = ts, (route.first_ts + ts) / 2 if is_long else 0.0
    if ts >= table.reached:
        table.reached = 0.0
        return False
    table.behind += 1
    return bool(table.behind == _LEAST_ROWS - 1)
