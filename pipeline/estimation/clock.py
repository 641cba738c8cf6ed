"""The records' own clock."""

import math

import numpy as np

from pipeline.arrays import Floats, Records
from pipeline.estimation.system import System
from pipeline.jit import kernel

# After this many samples in a row that are an hour behind it, the clock itself was wrong.
_RESET_AFTER = 1000
_BEHIND_SECONDS = 3600.0
# Once the clock has run a while, it takes this many samples in a row to make it leap.
CONFIRMATIONS = 4
_ESTABLISHED = 100
_LEAP_SECONDS, _LEAP_STEPS = 60.0, 20.0


class Clock:
    """The latest time that the records have shown; NaN until one is dated."""

    def __init__(self, system: System) -> None:
        self._state = system.scalars("clock", now=math.nan, behind=0, ahead=0, steps=0, step=0.0)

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
    clock = state[0]
    for sample in range(len(ts)):
        time = ts[sample]
        step = time - clock.now
        leaping = (
            step > max(_LEAP_SECONDS, _LEAP_STEPS * clock.step) and clock.steps >= _ESTABLISHED
        )
        if not math.isnan(time):
            clock.behind = (clock.behind + 1) * (step < -_BEHIND_SECONDS)
            clock.ahead = (clock.ahead + 1) * leaping
            if clock.behind >= _RESET_AFTER or clock.ahead >= CONFIRMATIONS or math.isnan(step):
                clock.now, clock.behind, clock.ahead = time, 0, 0
            elif step > 0 and not leaping:
                clock.now, clock.steps = time, clock.steps + 1
                clock.step = max(step, 0.9 * clock.step)
        now[sample] = clock.now
