"""The one clock of a network, which no single sender can move.

It is the latest time that the records have shown. A small step forward is believed at once. A
leap is believed only when an unbroken run of samples, from most of the senders, agrees on it.
"""

import math
import zlib
from typing import Any

import numpy as np

from pipeline.algebra.system import System
from pipeline.algebra.tables import Field, Scalars
from pipeline.arrays import Floats, Ints, Records
from pipeline.jit import inlined, kernel
from pipeline.timing import tuning

_SEATS = 1024  # senders are counted by a hash of their name


class ClockState(Scalars, name="clock"):
    now = Field(math.nan)  # NaN until a record is dated
    steps = Field(0)
    step = Field(0.0)  # the longest usual one
    last_leap = Field(0.0)  # seconds
    undo_to = Field(-math.inf)  # where the clock stood before a leap that is still on trial
    trial = Field(0)  # samples since that leap
    run = Field(0)  # samples in a row that are far from the clock, all on one side
    run_from = Field(math.nan)  # the time of the first of them
    runs = Field(0)  # numbers the runs
    voters = Field(0)  # senders in this run
    voted = Field(np.zeros(_SEATS, np.int64))  # the last run that each was in
    heard = Field(np.full(_SEATS, -math.inf))  # when each was last on time


def seat_of(sender: str) -> int:
    return zlib.crc32(sender.encode()) % _SEATS


class Clock:
    def __init__(self, system: System) -> None:
        self._state = system.attach(ClockState)

    @property
    def now(self) -> float:
        return float(self._state.now[0])

    def advance(self, ts: Floats, seats: Ints) -> Floats:
        """The clock as each of these samples arrives."""
        now = np.empty(len(ts))
        _advance(ts, seats, now, self._state.data)
        return now

    def foresee(self, ts: Floats, seats: Ints) -> Floats:
        """What `advance` would return, without moving the clock."""
        now = np.empty(len(ts))
        _advance(ts, seats, now, self._state.data.copy())
        return now


@kernel
def _advance(ts: Floats, seats: Ints, now: Floats, state: Records) -> None:
    clock = state[0]
    for sample in range(len(ts)):
        time = ts[sample]
        step = time - clock.now
        reach = max(tuning.LEAP_SECONDS, tuning.LEAP_STEPS * clock.step)
        if math.isnan(time):
            pass
        elif step < -tuning.LEAP_SECONDS or (step > reach and clock.steps >= tuning.TRIAL_SAMPLES):
            _vote(clock, time, seats[sample], reach)
        else:
            if step > reach:
                clock.undo_to, clock.trial = clock.now, 0
            clock.run, clock.heard[seats[sample]] = 0, time
            clock.trial += 1
            if math.isnan(step):
                clock.now = time
            elif step > 0:
                clock.now, clock.steps = time, clock.steps + 1
                clock.step = max(step, clock.step - (1 - tuning.PEAK_FADE) * step)
        now[sample] = clock.now


@kernel
def _vote(clock: Any, time: float, seat: int, reach: float) -> None:
    ahead = time > clock.now
    if not clock.run or ahead != (clock.run_from > clock.now):
        clock.run, clock.run_from, clock.voters = 0, time, 0
        clock.runs += 1
    clock.run += 1
    clock.voters += clock.voted[seat] != clock.runs
    clock.voted[seat] = clock.runs

    is_long = 2 * clock.run >= tuning.LEAP_SAMPLES and (
        time - clock.run_from >= max(tuning.LONE_LEAP_SECONDS, reach)
    )
    undoes = clock.trial < tuning.TRIAL_SAMPLES and time > clock.undo_to - tuning.LEAP_SECONDS
    was_set_back = is_long and clock.now - clock.run_from < tuning.CLOCK_CHANGE_SECONDS
    needed = tuning.LEAP_SAMPLES if ahead or undoes or was_set_back else tuning.STEP_BACK_SAMPLES
    # A long run ahead needs no majority: senders that were lost in an outage cannot vote.
    if (ahead and is_long) or (clock.run >= needed and _has_majority(clock, reach)):
        leap = time - clock.now
        if ahead:  # one outage is no rhythm; two are
            clock.step = max(clock.step, min(clock.run_from - clock.now, clock.last_leap))
            clock.undo_to, clock.last_leap, clock.trial = clock.now, leap, 0
        else:
            clock.step = clock.last_leap = 0.0
        for other in range(_SEATS):
            clock.heard[other] += leap
        clock.now, clock.run = time, 0


@inlined
def _has_majority(clock: Any, reach: float) -> bool:
    senders = 0
    for seat in range(_SEATS):
        senders += clock.now - clock.heard[seat] < max(tuning.LONE_LEAP_SECONDS, reach)
    return bool(2 * clock.voters > senders)
