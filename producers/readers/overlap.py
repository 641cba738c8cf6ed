"""Notices logs that name no prober and cover the same time: they may be different probers'."""

import logging
import math
from itertools import pairwise

import numpy as np

from pipeline.arrays import Floats
from pipeline.records.names import printable

log = logging.getLogger(__name__)


class Spans:
    def __init__(self) -> None:
        self._spans: dict[str, tuple[float, float]] = {}

    def note(self, file: str, ts: float | Floats) -> None:
        first, last = self._spans.get(file, (math.inf, -math.inf))
        if isinstance(ts, np.ndarray):
            self._spans[file] = np.fmin.reduce(ts, initial=first), np.fmax.reduce(ts, initial=last)
        elif not math.isnan(ts):
            self._spans[file] = min(first, ts), max(last, ts)

    def warn_of_overlap(self) -> None:
        for earlier, later in pairwise(sorted(self._spans, key=self._spans.__getitem__)):
            if self._spans[later][0] < self._spans[earlier][1]:
                log.warning(
                    "%s and %s overlap in time and name no prober, so they were read as one "
                    "prober's. If each file is another's, give --source '{file}'; if they are "
                    "one prober's, name it with --source NAME",
                    printable(earlier),
                    printable(later),
                )
                return
