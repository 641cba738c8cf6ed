"""Which samples come too late to say anything about the present.

They still count in the means. A route whose times lag by a steady amount is not late: its
prober's clock is slow, or its records take a long way here. A route that has been prompt is late
much sooner, when it delivers what it had to hold back.
"""

import math
from typing import Any

import numpy as np

from pipeline.algebra.prefetch import prefetch_row
from pipeline.algebra.system import System
from pipeline.algebra.tables import Field, RowTable
from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.jit import inlined, kernel
from pipeline.timing import tuning


class _Lags(RowTable, name="lag"):
    usual = Field(0.0)  # seconds behind the clock
    tried = Field(math.nan)  # another lag, which every sample since `tried_from` has had
    tried_from = Field(math.nan)
    latest = Field(math.nan)  # the time of its last sample
    latest_lag = Field(math.nan)
    prompt_from = Field(math.nan)  # since when it has had no lag to speak of
    in_backlog = Field(False)


class Lateness:
    def __init__(self, system: System) -> None:
        self._lags = system.attach(_Lags)

    def of(self, route: Ints, ts: Floats, now: Floats) -> Bools:
        late = np.zeros(len(route), np.bool_)
        _judge(route, ts, now, self._lags.data, late)
        return late


@kernel
def _judge(route: Ints, ts: Floats, now: Floats, lags: Records, late: Bools) -> None:
    for sample in range(len(route)):
        prefetch_row(lags, route, sample)
        lag, known = now[sample] - ts[sample], lags[route[sample]]
        _note_backlog(known, ts[sample], lag)
        if not (lag > tuning.LATE_SECONDS or known.in_backlog):
            known.usual, known.tried = 0.0, math.nan
        elif abs(lag - known.usual) <= tuning.LATE_SECONDS and not known.in_backlog:
            known.tried = math.nan
        elif not abs(lag - known.tried) < tuning.STEADY_LAG_SECONDS:
            known.tried, known.tried_from, late[sample] = lag, now[sample], True
        elif now[sample] - known.tried_from > tuning.STEADY_LAG_SECONDS:
            known.usual, known.in_backlog = lag, False
        else:
            late[sample] = True


@inlined
def _note_backlog(known: Any, ts: float, lag: float) -> None:
    if not lag > tuning.TOGETHER_SECONDS:
        known.in_backlog &= 2 * (known.latest_lag - lag) > ts - known.latest  # it still catches up
        if math.isnan(known.prompt_from):
            known.prompt_from = ts + lag
    else:
        was_prompt = known.latest - known.prompt_from > tuning.TOGETHER_SECONDS
        if was_prompt and 0 <= tuning.MISSED_TURNS * (ts - known.latest) < lag:
            known.in_backlog = True
        known.prompt_from = math.nan
    known.latest, known.latest_lag = ts, lag
