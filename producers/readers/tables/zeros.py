"""Whether a ping's round trip of 0 is a timeout, or a reply too quick for the timer."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Ints
from pipeline.records.batch import Batch, Subject
from pipeline.records.names import printable
from producers.readers.io.source import Source
from producers.readers.results import Item

log = logging.getLogger(__name__)

_ROWS_AHEAD = 10_000
_MOST_TARGETS = 200_000
_MILLISECOND = 1_000_000  # in nanoseconds, which keep the arithmetic whole
_NO_REPLY = np.iinfo(np.int64).max
_SLOW_STREAK = 5  # replies in a row; fewer may be a spike on a quick path


@dataclass(slots=True)
class _Target:
    tick: int = _MILLISECOND  # of the timer: every reply is a multiple of it
    least: float = math.inf
    replies: int = 0
    zeros: int = 0
    streak: int = 0

    def add(self, delay: int) -> None:
        if delay:
            self.tick, self.least = math.gcd(self.tick, delay), min(self.least, delay)
            self.replies += 1
            self.streak += 1
        else:
            self.zeros += 1
            self.streak = self.streak if self.streak >= _SLOW_STREAK else 0

    def never_reads_zero(self) -> bool:
        return self.least > 2 * self.tick and (
            self.tick < _MILLISECOND or self.streak >= _SLOW_STREAK or self.replies >= self.zeros
        )

    def is_settled(self, least_to_come: int) -> bool:
        """Whether `never_reads_zero` holds now, and will after any further zeros and replies."""
        return min(self.least, least_to_come) > 2 * self.tick and (
            self.tick < _MILLISECOND or self.streak >= _SLOW_STREAK
        )


class Zeros:
    """Judges each 0 by its target's replies so far, and by all of those in the first rows."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._targets: defaultdict[Subject, _Target] = defaultdict(_Target)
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
        if not self._has_fractions and any(not t.replies for t in self._targets.values()):
            log.warning(
                "%s: a target reads nothing but zero, which is taken as a reply within 1 ms; "
                "if it means a timeout, give --timeout-value 0",
                printable(self._source.name),
            )

    def _judge_together(self, batches: list[Batch]) -> Iterator[Batch]:
        for batch in batches:
            for _, target, delay in self._rows(batch):
                self._learn(target, delay)
        return (self._judge(batch, learn=False) for batch in batches)

    def _judge(self, batch: Batch, learn: bool) -> Batch:
        if learn and self._are_timeouts(batch, zeros := _zeros(batch)):
            if len(zeros):
                batch.value[zeros] = math.nan
                self._tell(int(batch.origin[zeros[0]]))
            self._learn_replies(batch)
            return batch
        for row, target, delay in self._rows(batch):
            if learn:
                self._learn(target, delay)
            if not delay and (target.never_reads_zero() if target.replies else self._has_fractions):
                batch.value[row] = math.nan
                self._tell(int(batch.origin[row]))
        return batch

    def _are_timeouts(self, batch: Batch, zeros: Ints) -> bool:
        """Whether these rows all are, wherever they stand among the batch's replies."""
        if not len(zeros):
            return True
        codes, delays = _replies(batch)
        least = np.full(batch.code.max() + 1, _NO_REPLY)
        np.minimum.at(least, codes, delays)
        return all(
            (target := self._targets.get(batch.routes[code]))
            and target.is_settled(int(least[code]))
            for code in np.unique(batch.code[zeros]).tolist()
        )

    def _learn_replies(self, batch: Batch) -> None:
        """`_learn` for a whole batch that has no zero."""
        if len(self._targets) > _MOST_TARGETS:
            self._targets.clear()
        codes, delays = _replies(batch)
        counts = np.bincount(codes)
        least = np.full(len(counts), _NO_REPLY)
        np.minimum.at(least, codes, delays)
        used = np.flatnonzero(counts)
        targets = {code: self._targets[batch.routes[code]] for code in used.tolist()}
        ticks = np.ones(len(counts), np.int64)
        ticks[used] = [target.tick for target in targets.values()]
        finer = delays % ticks[codes] != 0
        np.gcd.at(ticks, codes[finer], delays[finer])
        figures = (column[used].tolist() for column in (ticks, least, counts))
        for target, tick, lowest, count in zip(targets.values(), *figures, strict=True):
            target.tick, target.least = tick, min(target.least, lowest)
            target.replies += count
            target.streak += count
            self._has_fractions |= tick < _MILLISECOND

    def _rows(self, batch: Batch) -> Iterator[tuple[int, _Target, int]]:
        if len(self._targets) > _MOST_TARGETS:
            self._targets.clear()
        rows = np.flatnonzero(batch.is_delay & (batch.value >= 0))
        codes = batch.code[rows].tolist()
        targets = {code: self._targets[batch.routes[code]] for code in set(codes)}
        delays = np.rint(batch.value[rows] * _MILLISECOND).astype(np.int64).tolist()
        return zip(rows.tolist(), map(targets.__getitem__, codes), delays, strict=True)

    def _learn(self, target: _Target, delay: int) -> None:
        target.add(delay)
        self._has_fractions |= target.tick < _MILLISECOND

    def _tell(self, line: int) -> None:
        if not self._told:
            self._told = True
            log.warning(
                "%s, line %d: a round trip of zero, far below the other replies, is taken as a "
                "timeout; if it is a reply, give --timeout-value none",
                printable(self._source.name),
                line,
            )


def _zeros(batch: Batch) -> Ints:
    is_zero = (batch.value >= 0) & (batch.value * _MILLISECOND <= 0.5)
    return np.flatnonzero(batch.is_delay & is_zero)


def _replies(batch: Batch) -> tuple[Ints, Ints]:
    """Their codes, and their delays in nanoseconds."""
    rows = batch.is_delay & (batch.value * _MILLISECOND > 0.5)
    return batch.code[rows], np.rint(batch.value[rows] * _MILLISECOND).astype(np.int64)
