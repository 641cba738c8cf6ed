"""A batch's samples, which get their rows in order and are applied in stretches."""

from collections.abc import Callable

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.engine.network import Network
from pipeline.records.batch import Batch

Update = Callable[[Batch, Ints, dict[int, str], Floats], None]  # with rows, refusals and the clock


class Waiting:
    """A `place` is a position in the whole batch, announcements included."""

    def __init__(self, network: Network, batch: Batch, now: Floats, update: Update) -> None:
        self._network, self._update = network, update
        self._before: Ints | None = None  # how many samples come before each place
        if (is_notice := batch.is_announcement).any():
            self._before = np.append(0, np.cumsum(~is_notice))
            batch, now = batch[~is_notice], now[~is_notice]
        self._samples, self._now = batch, now
        self._rows: list[Ints] = []
        self._refused: dict[int, str] = {}
        self._found = self._applied = 0

    def find_rows(self, place: int) -> None:
        """Of the samples before this place, by the routes as they are now."""
        stop = place if self._before is None else int(self._before[place])
        if stop > self._found:
            codes = self._samples.code[self._found : stop]
            rows, refused = self._network.rows(self._samples.routes, codes)
            self._rows.append(rows)
            self._refused |= refused
            self._found = stop

    def apply(self, place: int) -> None:
        self.find_rows(place)
        if self._rows:
            span, rows = slice(self._applied, self._found), np.concatenate(self._rows)
            self._update(self._samples[span], rows, self._refused, self._now[span])
            self._rows, self._refused, self._applied = [], {}, self._found
