"""The logs that `sak replay` reads, some of which may still be being written."""

import heapq
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from pipeline.inbox import Inbox
from pipeline.records.batch import Batch
from pipeline.records.names import printable
from pipeline.records.text import MARK_BYTES
from producers.readers.io.byte_stream import IDLE_SECONDS, can_follow
from producers.readers.io.following import Follower
from producers.readers.io.source import Source
from producers.readers.logs import Logs
from producers.readers.options import ReadOptions
from producers.readers.results import Item, Skip

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 1.5
_NOT_TEXT = (b"PAR1", b"PK\x03\x04")  # Parquet and workbooks are read whole
_GATHERED_BYTES = 2 * 2**20
_FULL_PIPE_BYTES = 16 * 1024  # a read this large was waiting for us, and not we for it


class _PatientSource(Source):
    """A pipe is read just like a file until its writer keeps us waiting. From then on it is live.

    A live reader decides on less evidence and cannot sort, so `cat log |` must not be live.
    """

    def __init__(self, name: str, options: ReadOptions, on_live: Callable[[], None]) -> None:
        super().__init__(name, replace(options, live=True))
        self.is_pipe, self.live, self._on_live = self.live, False, on_live
        self._is_read_whole = False
        if self.is_pipe:
            self._chunks = self._gathered(self._chunks)

    @property
    def is_silent(self) -> bool:
        """Whether it is a pipe whose writer has yet to begin."""
        return self.is_pipe and not self._is_read_whole and self.stream.consumed < MARK_BYTES

    def first_look(self) -> Iterator[Item]:
        """Read until the pipe shows whether it is live. No items come, but an Inbox can wait."""
        self._is_read_whole = any(map(self.stream.starts_with, _NOT_TEXT))
        if not self._is_read_whole:
            self.look_further()
        yield from ()

    def _gathered(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        held, waited, asked = bytearray(), 0.0, time.monotonic()
        for chunk in chunks:
            if held and len(chunk) < _FULL_PIPE_BYTES:
                waited += time.monotonic() - asked
            # Something is always held back: readers hand over their work on the first live line.
            if chunk and len(held) >= _GATHERED_BYTES:
                yield bytes(held)
                held, waited = bytearray(), 0.0
            held += chunk
            if waited > _PATIENCE_SECONDS:
                self.live = True
                self._on_live()
                break
            asked = time.monotonic()
        yield bytes(held)
        yield from chunks


class _Follower(Follower):
    """It keeps no place, and tells when it has first come to the file's end."""

    caught_up = False

    def chunks(self) -> Iterator[bytes]:
        for number, chunk in enumerate(super().chunks()):
            self.caught_up |= number > 0 and not chunk  # the first is what led up to the file
            yield chunk


class LiveLogs(Logs):
    """`live` turns true when a pipe does. A followed file is read from its start, every time."""

    def __init__(self, names: Sequence[str], options: ReadOptions) -> None:
        self._pipes: list[_PatientSource] = []
        super().__init__(names, options)

    @property
    def has_pipe(self) -> bool:
        return bool(self._pipes)

    def __iter__(self) -> Iterator[Batch]:
        # All at once, so that a silent pipe cannot hide a live one.
        looks: dict[Source, Inbox[Item]] = {p: Inbox([p.first_look()]) for p in self._pipes}
        for look in looks.values():
            while not look.ended and not self.live:
                look.take(IDLE_SECONDS)
        if not self.live:
            yield from super().__iter__()
            return
        streams: list[Iterator[Item]] = [
            chain(looks.get(source, ()), self._items(file, source, None))
            for file, source in enumerate(self._sources)
        ]
        items = streams[0] if len(streams) == 1 else _interleaved(self._sources, streams)
        yield from self._batches(items)

    def _open(self, name: str, options: ReadOptions) -> Source:
        if options.follow and options.format != "parquet" and can_follow(name):
            return Source(name, options, _Follower(Path(name), {}, options.encoding))
        source = _PatientSource(name, options, self._turn_live)
        if source.is_pipe:
            self._pipes.append(source)
        return source

    def _turn_live(self) -> None:
        self.live = True


def _interleaved(sources: list[Source], streams: list[Iterator[Item]]) -> Iterator[Item]:
    """What the logs already hold, in time order, and then whatever comes."""
    inboxes, now = [Inbox([stream]) for stream in streams], time.time()
    backlogs = [_backlog(*each, now) for each in zip(sources, inboxes, strict=True)]
    yield from (item for _, item in heapq.merge(*backlogs, key=lambda dated: dated[0]))
    yield from Inbox([iter(inbox) for inbox in inboxes])


def _backlog(source: Source, inbox: Inbox[Item], until: float) -> Iterator[tuple[float, Item]]:
    latest = -math.inf
    while latest < until and not inbox.ended:
        follower = source.follower
        may_be_idle = follower.caught_up if isinstance(follower, _Follower) else source.live
        items = inbox.take(_PATIENCE_SECONDS)
        if may_be_idle and not items:
            return
        if isinstance(source, _PatientSource) and source.is_silent and not items:
            log.info("%s has no results yet; they will count as they come", printable(source.name))
            return
        for item in items:
            for ts, moment in _moments(item):
                latest = max(latest, until if math.isnan(ts) else ts)
                yield latest, moment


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
