"""Whether a ping's round trip of 0 is a timeout, or a reply too quick for the timer."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from pipeline.arrays import Bools, Ints, Records
from pipeline.records.batch import Batch, Subject
from pipeline.records.names import printable
from producers.readers.io.source import Source
from producers.readers.results import Item

log = logging.getLogger(__name__)

_ROWS_AHEAD = 10_000
_WORTH_COMPILING = 2000  # rows; a small or live log need not wait for numba to load
_MILLISECOND = 1_000_000  # in nanoseconds, which keep the arithmetic whole
_SLOW_STREAK = 5  # replies in a row; fewer may be a spike on a quick path

# Every reply of a target is a multiple of its timer's tick.
_TARGET = np.dtype([(name, np.int64) for name in ("tick", "least", "replies", "zeros", "streak")])


class Zeros:
    """Judges each 0 by its target's replies so far, and by all of those in the first rows."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._book: Sequence[Subject] = ()
        self._targets = np.zeros(0, _TARGET)  # by code
        self._has_fractions = self._told = False

    def settled(self, items: Iterator[Item]) -> Iterator[Item]:
        held: list[Batch] = []
        to_hold = 0 if self._source.live else _ROWS_AHEAD
        for item in items:
            if not (isinstance(item, Batch) and self._source.zero_may_be_timeout):
                yield item
                continue
            if to_hold:
                held.append(item[:to_hold])
                item, to_hold = item[to_hold:], max(to_hold - len(item), 0)
            if not to_hold:
                yield from self._judge_together(held)
                held = []
                yield self._judge(item, learn=True)
        yield from self._judge_together(held)
        only_zeros = (self._targets["zeros"] > 0) & (self._targets["replies"] == 0)
        if only_zeros.any() and not self._has_fractions:
            log.warning(
                "%s: a target reads nothing but zero, which is taken as a reply within 1 ms; "
                "if it means a timeout, give --timeout-value 0",
                printable(self._source.name),
            )

    def _judge_together(self, batches: list[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._timeouts(batch, learn=True)
        return (self._judge(batch, learn=False) for batch in batches)

    def _judge(self, batch: Batch, learn: bool) -> Batch:
        timeouts = self._timeouts(batch, learn)
        batch.value[timeouts] = math.nan
        if not self._told and timeouts.any():
            self._told = True
            log.warning(
                "%s, line %d: a round trip of zero, far below the other replies, is taken as a "
                "timeout; if it is a reply, give --timeout-value none",
                printable(self._source.name),
                batch.origin[timeouts.argmax()],
            )
        return batch

    def _timeouts(self, batch: Batch, learn: bool) -> Bools:
        if batch.routes is not self._book:
            self._book, self._targets = batch.routes, np.zeros(0, _TARGET)
        if (codes := len(self._book)) > len(self._targets):
            self._targets = np.append(self._targets, np.zeros(codes, _TARGET))
        is_reply = batch.is_delay & (batch.value >= 0)
        delays = np.where(is_reply, np.rint(batch.value * _MILLISECOND), -1).astype(np.int64)
        timeouts = np.zeros(len(batch), np.bool_)
        mark = _compiled() if len(batch) >= _WORTH_COMPILING else _mark_timeouts
        self._has_fractions = mark(
            batch.code, delays, self._targets, self._has_fractions, learn, timeouts
        )
        return timeouts


@cache
def _compiled() -> Callable[..., bool]:
    from pipeline.jit import kernel

    return kernel(_mark_timeouts)


def _mark_timeouts(
    codes: Ints, delays: Ints, targets: Records, has_fractions: bool, learn: bool, timeouts: Bools
) -> bool:
    """Gives whether any target has had a fraction of a millisecond. A delay of -1 is no reply."""
    for row in range(len(codes)):
        target, delay = targets[codes[row]], delays[row]
        if learn and delay > 0:
            if not target["replies"]:
                target["tick"], target["least"] = _MILLISECOND, delay
            if delay % target["tick"]:
                target["tick"], has_fractions = math.gcd(target["tick"], delay), True
            target["least"] = min(target["least"], delay)
            target["replies"] += 1
            target["streak"] += 1
        elif learn and delay == 0:
            target["zeros"] += 1
            if target["streak"] < _SLOW_STREAK:
                target["streak"] = 0
        if delay == 0 and not target["replies"]:
            timeouts[row] = has_fractions
        elif delay == 0 and target["least"] > 2 * target["tick"]:
            timeouts[row] = (
                target["tick"] < _MILLISECOND
                or target["streak"] >= _SLOW_STREAK
                or target["replies"] >= target["zeros"]
            )
    return has_fractions
