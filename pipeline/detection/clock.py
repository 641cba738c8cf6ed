"""The records' own clock."""

import math

import numpy as np

from pipeline.algebra.system import System
from pipeline.algebra.tables import Field, Scalars
from pipeline.arrays import Floats, Records
from pipeline.detection import tuning
from pipeline.jit import kernel


class ClockState(Scalars, name="clock"):
    now = Field(math.nan)
    behind = Field(0)  # samples in a row that were far behind it
    ahead = Field(0)  # samples in a row that were far ahead
    steps = Field(0)
    step = Field(0.0)  # the longest recent one


class Clock:
    """The latest time that the records have shown; NaN until one is dated."""

    def __init__(self, system: System) -> None:
        self._state = system.attach(ClockState)

    @property
    def now(self) -> float:
        return float(self._state.now[0])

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
            step > max(tuning.LEAP_SECONDS, tuning.LEAP_STEPS * clock.step)
            and clock.steps >= tuning.CLOCK_ESTABLISHED
        )
        if not math.isnan(time):
            clock.behind = (clock.behind + 1) * (step < -tuning.BEHIND_SECONDS)
            clock.ahead = (clock.ahead + 1) * leaping
            if (
                clock.behind >= tuning.CLOCK_RESET_AFTER
                or clock.ahead >= tuning.LEAP_CONFIRMATIONS
                or math.isnan(step)
            ):
                clock.now, clock.behind, clock.ahead = time, 0, 0
            elif step > 0 and not leaping:
                clock.now, clock.steps = time, clock.steps + 1
                clock.step = max(step, tuning.PEAK_FADE * clock.step)
        now[sample] = clock.now
