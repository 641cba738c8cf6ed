"""The logs that `sak replay` reads, some of which may still be being written."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from pipeline.inbox import Inbox
from pipeline.records.batch import Batch
from producers.readers.interleaving import PATIENCE_SECONDS, LiveInput, interleaved
from producers.readers.io.byte_stream import IDLE_SECONDS, can_follow
from producers.readers.io.following import Follower
from producers.readers.io.source import Source
from producers.readers.logs import Logs
from producers.readers.options import ReadOptions
from producers.readers.results import Item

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
        self._caught_up_at = math.inf
        if self.is_pipe:
            self._chunks = self._gathered(self._chunks)

    def caught_up_at(self) -> float:
        """A pipe that has not begun, or is not plain text, shows it only by blocking a read."""
        return min(self._caught_up_at, self.stream.blocked_since) if self.is_pipe else math.inf

    def first_look(self) -> Iterator[Item]:
        """Read until the pipe shows whether it is live. No items come, but an Inbox can wait."""
        if not any(map(self.stream.starts_with, _NOT_TEXT)):
            self.look_further()
        yield from ()

    def _gathered(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        held, waited, asked = bytearray(), 0.0, time.monotonic()
        for chunk in chunks:
            if (held or not chunk) and len(chunk) < _FULL_PIPE_BYTES:
                waited += time.monotonic() - asked
            # Something is always held back: readers hand over their work on the first live line.
            if chunk and len(held) >= _GATHERED_BYTES:
                yield bytes(held)
                held, waited = bytearray(), 0.0
            held += chunk
            if waited > PATIENCE_SECONDS:
                self.live = True
                self._on_live()
                break
            asked = time.monotonic()
        yield bytes(held)
        if self.live:
            self._caught_up_at = time.monotonic()
        yield from chunks


class _FollowedSource(Source):
    """It keeps no place, and tells when it first came to the file's end."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        super().__init__(name, options, Follower(Path(name), {}, options.encoding))
        self._chunks, self._caught_up_at = self._watched(self._chunks), math.inf

    def caught_up_at(self) -> float:
        return self._caught_up_at

    def _watched(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        yield next(chunks)  # what led up to the file, which may be nothing
        for chunk in chunks:
            if not chunk:
                self._caught_up_at = min(self._caught_up_at, time.monotonic())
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
        inputs = []
        for file, source in enumerate(self._sources):
            assert isinstance(source, (_PatientSource, _FollowedSource))
            items = chain(looks.get(source, ()), self._items(file, source, None))
            inputs.append(LiveInput(source.name, items, source.caught_up_at))
        yield from self._batches(inputs[0].items if len(inputs) == 1 else interleaved(inputs))

    def _open(self, name: str, options: ReadOptions) -> Source:
        if options.follow and options.format != "parquet" and can_follow(name):
            return _FollowedSource(name, options)
        source = _PatientSource(name, options, self._turn_live)
        if source.is_pipe:
            self._pipes.append(source)
        return source

    def _turn_live(self) -> None:
        self.live = True
