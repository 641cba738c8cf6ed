"""Results in time order. Those of a large download wait in a temporary file, not in memory."""

import heapq
import marshal
import math
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from io import BytesIO
from operator import itemgetter
from typing import IO

from pipeline.errors import InputError
from producers.readers.io.source import Source
from producers.readers.results import Item, Ping, Result, Trace

_LONGEST_HOLD_SECONDS = 5.0
_RUN_BYTES = 8 * 2**20
_RESULTS_A_PAGE = 64
_MARSHAL_VERSION = 2  # later ones look for repeated objects, which takes longer than writing them

_Packed = tuple[float, bytes]  # a result and its time
_time = itemgetter(0)


def in_time_order(items: Iterator[Item | None], source: Source) -> Iterator[Item]:
    """Sort a download. From a live source, sort what comes between pauses, which None marks."""
    if source.follower:  # its place is a line, so its order must be that of the lines
        yield from (item for item in items if item is not None)
        return
    since = time.monotonic()
    with closing(_Sorter(source.name)) as held:
        for item in items:
            if isinstance(item, Result):
                held.add(item)
            elif item is not None:
                yield item
            if source.live and (item is None or time.monotonic() - since > _LONGEST_HOLD_SECONDS):
                yield from held.take()
                since = time.monotonic()
        yield from held.take()


class _Sorter:
    """A stable merge sort. Each sorted run is written in pages, and read back a page at a time."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._file: IO[bytes] | None = None
        self._runs: list[Iterator[_Packed]] = []
        self._latest: list[_Packed] = []
        self._latest_bytes = 0

    def add(self, result: Result) -> None:
        packed = marshal.dumps((isinstance(result, Trace), *result), _MARSHAL_VERSION)
        self._latest.append((0 if math.isnan(result.ts) else result.ts, packed))
        self._latest_bytes += len(packed)
        if self._latest_bytes > _RUN_BYTES:
            self._runs.append(self._stored(self._end_run()))

    def take(self) -> Iterator[Result]:
        for _, packed in heapq.merge(*self._runs, self._end_run(), key=_time):
            is_trace, *fields = marshal.loads(packed)
            yield (Trace if is_trace else Ping)._make(fields)
        self.close()

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # of a full disk, which has been reported
                self._file.close()
        self._file, self._runs = None, []

    def _end_run(self) -> list[_Packed]:
        run, self._latest, self._latest_bytes = sorted(self._latest, key=_time), [], 0
        return run

    def _stored(self, run: list[_Packed]) -> Iterator[_Packed]:
        file = self._file = self._file or _temporary_file()
        pages = []
        try:
            for start in range(0, len(run), _RESULTS_A_PAGE):
                page = marshal.dumps(run[start : start + _RESULTS_A_PAGE], _MARSHAL_VERSION)
                pages.append((file.tell(), file.write(page)))
            file.flush()
        except OSError as error:
            raise InputError(
                f"cannot sort {self._name} in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None
        return _read_back(file, pages)


def _temporary_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile()
    except OSError:  # no folder can be written, as in a read-only container
        return BytesIO()


def _read_back(file: IO[bytes], pages: Iterable[tuple[int, int]]) -> Iterator[_Packed]:
    for start, size in pages:
        file.seek(start)
        yield from marshal.loads(file.read(size))
