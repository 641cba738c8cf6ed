"""Live logs as one stream: what they already hold in time order, and then whatever comes."""

import heapq
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipeline.inbox import Inbox
from pipeline.records.batch import Batch
from pipeline.records.names import printable
from producers.readers.io.byte_stream import IDLE_SECONDS
from producers.readers.results import Item, Skip

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 1.5


class LiveInput(NamedTuple):
    name: str
    items: Iterator[Item]
    # When the reading caught up with the writer, by time.monotonic(); infinite until it has.
    caught_up_at: Callable[[], float]


def interleaved(inputs: Sequence[LiveInput]) -> Iterator[Item]:
    inboxes, now = [Inbox([each.items]) for each in inputs], time.time()
    backlogs = [_backlog(*each, now) for each in zip(inputs, inboxes, strict=True)]
    yield from (item for _, item in heapq.merge(*backlogs, key=lambda dated: dated[0]))
    yield from Inbox([iter(inbox) for inbox in inboxes])


def _backlog(live: LiveInput, inbox: Inbox[Item], until: float) -> Iterator[tuple[float, Item]]:
    """An input's past. The others wait for it, so it ends when it stops gaining on the clock.

    One that is quiet, writes only errors or has a clock that is behind would never reach `until`.
    """
    latest, least_lag, gained_at = -math.inf, math.inf, -math.inf
    while latest < until and not inbox.ended:
        patience = max(live.caught_up_at(), gained_at) + PATIENCE_SECONDS - time.monotonic()
        items = inbox.take(min(max(patience, 0), IDLE_SECONDS))
        if patience <= 0 and not items and not inbox.ended:
            if latest == -math.inf:
                log.info(
                    "%s has no results yet; they will count as they come", printable(live.name)
                )
            return
        taken_at = time.monotonic()
        for item in items:
            for ts, moment in _moments(item):
                latest = max(latest, until if math.isnan(ts) else ts)
                yield latest, moment
        if taken_at - latest < least_lag - PATIENCE_SECONDS:
            least_lag, gained_at = taken_at - latest, taken_at


def _moments(item: Item) -> Iterator[tuple[float, Item]]:
    """The item in pieces that each have one time."""
    if isinstance(item, Skip):
        yield -math.inf, item
    elif not isinstance(item, Batch):
        yield item.ts, item
    elif len(item):
        cuts = (np.flatnonzero(np.diff(item.ts) > 0) + 1).tolist()
        for start, stop in pairwise([0, *cuts, len(item)]):
            yield float(item.ts[start]), item[start:stop]
