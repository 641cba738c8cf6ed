"""Any mix of logs as one stream of batches, in time order."""

import heapq
import logging
import math
import socket
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.inbox import Inbox
from pipeline.records.batch import Batch
from pipeline.records.names import printable, quoted
from producers.readers.io.following import Follower
from producers.readers.io.merging import by_time
from producers.readers.io.source import HEAD_BYTES, Source
from producers.readers.options import FORMATS, LOGS_READ, TABLES, ReadOptions
from producers.readers.overlap import Spans
from producers.readers.result_rows import ResultRows
from producers.readers.results import Item, Ping, Result, Skip
from producers.readers.segments import Segmenter
from producers.readers.tables.zeros import Zeros
from producers.readers.tally import Tally, origin_of

log = logging.getLogger(__name__)

_RESULTS_PER_BATCH = 2000


class Reader(Protocol):
    """What each format's module provides."""

    def detect(self, head: str) -> bool: ...
    def read(self, source: Source) -> Iterator[Item]: ...


class Logs:
    """Iterate once for the batches. `tally` accounts for what has been read."""

    def __init__(
        self, names: Sequence[str], options: ReadOptions, follower: Follower | None = None
    ) -> None:
        """`follower` supplies the text, when the one name is that of a followed file."""
        if list(names).count("-") > 1:
            raise InputError("standard input can be read only once")
        self._follower = follower
        self._sources = [self._open(name, options) for name in names]
        self.live = any(source.live for source in self._sources)
        self.names = [source.name for source in self._sources]
        self.tally = Tally(self.names)
        self._segmenter, self._spans = Segmenter(options.shared_range), Spans()

    @property
    def node_labels(self) -> dict[str, Json]:
        """The host names and AS numbers of the hops read so far."""
        return dict(self._segmenter.labels)

    @property
    def size(self) -> int | None:
        sizes = [source.stream.size for source in self._sources]
        return None if None in sizes else sum(filter(None, sizes))

    @property
    def consumed(self) -> int:
        return sum(source.stream.consumed for source in self._sources)

    def __iter__(self) -> Iterator[Batch]:
        numbered = list(enumerate(self._sources))
        if self.live:
            streams = [self._items(file, source, None) for file, source in numbered]
            yield from self._batches(iter(Inbox(streams)))
            self._spans.warn_of_overlap()
            return
        tables: list[Iterator[Item]] = []
        probers: list[Iterator[Item]] = []
        for file, source in numbered:
            format_ = detect_format(source)
            (tables if format_ in TABLES else probers).append(self._items(file, source, format_))
        # Traces and pings are merged first, because a ping follows the trace before it.
        if len(probers) > 1:
            results = heapq.merge(*map(_dated, probers), key=lambda entry: entry[0])
            probers = [(item for _, item in results)]
        yield from by_time([self._batches(stream) for stream in (*tables, *probers)])
        self._spans.warn_of_overlap()

    def _open(self, name: str, options: ReadOptions) -> Source:
        return Source(name, options, self._follower)

    def _items(self, file: int, source: Source, format_: str | None) -> Iterator[Item]:
        # Live probers on different machines must not share their private addresses.
        this_machine = socket.gethostname() if self.live else "local"
        rows, format_ = self.tally.rows, format_ or detect_format(source)
        for item in _numbered_items(file, source, format_):
            rows[file] += len(item) if isinstance(item, Batch) else 1
            if isinstance(item, Result) and not item.source:
                item = item._replace(source=source.prober(this_machine))
            if source.prober_is_unknown and not isinstance(item, Skip):
                self._spans.note(source.name, item.ts)
            yield item
        if not rows[file]:
            cause = f"no {format_} results" if format_ else "the file is empty"
            yield Skip(origin_of(file, 1), cause)

    def _batches(self, items: Iterator[Item]) -> Iterator[Batch]:
        held, tally = ResultRows(), self.tally
        for item in items:
            if isinstance(item, Result):
                try:
                    rows = self._segmenter.rows(item)
                except InputError as error:
                    tally.skip(item.line, str(error))
                    continue
                ts = time.time() if self.live and math.isnan(item.ts) else item.ts
                held.add(rows, ts, item.line, isinstance(item, Ping))
                if self.live or len(held) >= _RESULTS_PER_BATCH:
                    yield self._tallied(held)
            elif isinstance(item, Skip):
                tally.skip(*item)
            elif len(item):
                empty = np.isnan(item.value)
                tally.usable += int(np.count_nonzero(~empty))
                tally.lost += int(item.probes[empty].sum())
                yield item
        if held:
            yield self._tallied(held)

    def _tallied(self, held: ResultRows) -> Batch:
        batch, answered, lost = held.take()
        self.tally.usable += answered
        self.tally.lost += lost
        return batch


def detect_format(source: Source) -> str | None:
    """The format's name; None for an empty log."""
    if source.options.format:
        return source.options.format
    if not source.follower and source.stream.starts_with(b"PAR1"):
        return "parquet"
    if not source.follower and source.stream.starts_with(b"PK\x03\x04"):
        return "xlsx"
    has_warned = False
    while True:
        head = source.head()
        complete = source.ended or len(head.encode()) > HEAD_BYTES - 4
        # A live source is judged on whole lines, lest half a line look like something else.
        text = head if complete or not source.live else head[: head.rfind("\n") + 1]
        for name in FORMATS:
            if _reader(name).detect(text) or (name == "csv" and text and source.options.columns):
                return name
        if complete or not source.live:
            break
        if source.follower and text.strip() and not has_warned:
            has_warned = True
            log.warning(
                "cannot yet tell the format of %s, which starts %s, so none of it has been read. "
                "A table needs its header in this file",
                printable(source.name),
                quoted(text.lstrip()[:70]),
            )
        source.look_further()
    if not head.strip() and source.ended:
        return None
    raise InputError(
        f"cannot tell the format of {source.name}, which starts {quoted(head.lstrip()[:70])}. "
        + _advice(head)
    )


def _advice(head: str) -> str:
    """Only a flag that would get somewhere with this text."""
    from producers.readers.script_lines import has_delays
    from producers.readers.tables.delimited import columns_of_numbers

    names, is_text = columns_of_numbers(head), has_delays(head)
    if names and not (is_text and names[0].isdigit()):  # a sentence's commas make no columns
        return f"If a column holds delays, give --column delay_ms=NAME, with one of {names}"
    if is_text:
        return "If each of its times in ms is a probe's, give --format text"
    return LOGS_READ[0].upper() + LOGS_READ[1:]


def _reader(format_: str) -> Reader:
    return cast(Reader, import_module(f"producers.readers.{FORMATS[format_]}"))


def _numbered_items(file: int, source: Source, format_: str | None) -> Iterator[Item]:
    """A source's items, with line numbers that also say which file they are in."""
    if source.follower:
        source.follower.format = format_
    found = False
    items = _reader(format_).read(source) if format_ else iter(())
    if source.options.timeout_value != ():
        items = Zeros(source).settled(items)
    for item in items:
        if not found and isinstance(item, Batch) and _runs_backwards(item):
            log.warning(
                "%s has its newest rows first; the means hold, but `current`, --every and alerts "
                "need the oldest first",
                source.name,
            )
        found = True
        if not file:
            yield item
        elif isinstance(item, Batch):
            yield replace(item, origin=item.origin + origin_of(file, 0))
        else:
            yield item._replace(line=origin_of(file, item.line))


def _runs_backwards(batch: Batch) -> bool:
    steps = np.diff(batch.ts[:1000])
    return bool((steps < 0).sum() > 2 + 4 * (steps > 0).sum())


def _dated(items: Iterator[Item]) -> Iterator[tuple[float, Item]]:
    latest = -math.inf
    for item in items:
        if isinstance(item, Result) and item.ts > latest:
            latest = item.ts
        yield latest, item
