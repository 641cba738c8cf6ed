"""The records' own clock."""

import math

import numpy as np

from pipeline.arrays import Floats, Records
from pipeline.estimation.jit import kernel
from pipeline.estimation.system import System

# After this many samples in a row that are an hour behind it, the clock itself was wrong.
_RESET_AFTER = 1000
_BEHIND_SECONDS = 3600.0


class Clock:
    """The latest time that the records have shown; NaN until one is dated."""

    def __init__(self, system: System) -> None:
        self._state = system.scalars("clock", now=math.nan, behind=0)

    @property
    def now(self) -> float:
        return float(self._state["now"][0])

    def advance(self, ts: Floats) -> Floats:
        """The clock as each of these samples arrives."""
        now = np.empty(len(ts))
        _advance(ts, now, self._state.data)
        return now


@kernel
def _advance(ts: Floats, now: Floats, state: Records) -> None:
    clock, behind = state[0].now, state[0].behind
    for sample in range(len(ts)):
        time = ts[sample]
        if time < clock - _BEHIND_SECONDS:
            behind += 1
            if behind >= _RESET_AFTER:
                clock, behind = time, 0
        elif not math.isnan(time):
            behind = 0
            if not time <= clock:
                clock = time
        now[sample] = clock
    state[0].now, state[0].behind = clock, behind
