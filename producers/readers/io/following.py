"""A growing log's text through every rotation, and the place from which to take it up again.

Readers keep state between lines, so a restart does not seek. It reads the file of its place from
the start, behind the text that led up to that file, and the samples up to the place are left out.
"""

import logging
import os
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.names import printable
from pipeline.records.text import count_bytes, utf8_chunks
from producers.readers.io.byte_stream import IDLE_SECONDS, READ_ERRORS
from producers.readers.io.rotation import LogFile, Mark, before_reading, find, open_next
from producers.readers.options import TABLES

log = logging.getLogger(__name__)

_CONTEXT_BYTES = 64 * 1024
_ALL = 2**62  # samples of a line


@dataclass
class _Stretch:
    """One file's part of the text."""

    file: LogFile
    lines_before: int
    text_before: str


class Follower:
    """`saved` is what `place` gave in an earlier run, or empty."""

    def __init__(self, path: Path, saved: Json, encoding: str | None) -> None:
        self._path, self._encoding = path, encoding
        if not saved:
            try:
                path.open("rb").close()
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
        self._saved = saved or {"mark": list(before_reading(path)), "format": None, "head": ""}
        self._mark = Mark(*self._saved["mark"])
        self.format: str | None = self._saved["format"]
        # A table's later files may rely on the header of its first.
        self._head: bytes = self._saved["head"].encode()
        self._head_is_whole = bool(self._head)
        self._tail = b""
        self._stretches: deque[_Stretch] = deque()
        self._found = find(path, self._mark)
        self._lead_in: str = saved["before"] if self._found else self._context()
        self._lines = self._lead_in.count("\n")
        # The line of the last sample that was taken, and how many were taken of that line.
        self.start = (self._lines, _ALL)
        if self._found:
            self._found.rewind()
            self.start = (self._lines + saved["line"], saved["count"])
            log.info("%s: going on from line %d", printable(str(self._found.path)), saved["line"])
        elif self._mark.size:
            self._warn_of_lost_end()

    def place(self, line: int, count: int) -> Json:
        """What to save once `count` samples of this line of the text have been taken."""
        if (line, count) == self.start:
            return self._saved
        while len(self._stretches) > 1 and self._stretches[1].lines_before < line:
            self._stretches.popleft()
        stretch = self._stretches[0]
        return {
            "mark": list(stretch.file.mark),
            "line": line - stretch.lines_before,
            "count": count,
            "before": stretch.text_before,
            "format": self.format,
            "head": _whole_lines(self._head),
        }

    def chunks(self) -> Iterator[bytes]:
        """UTF-8, without end. An empty chunk means that the log is idle."""
        file, mark, before = self._found, self._mark, self._lead_in
        self._tail = before.encode()
        yield self._tail
        try:
            while True:
                while not (file := file or open_next(self._path, mark)):
                    time.sleep(IDLE_SECONDS)
                    yield b""
                stretch = _Stretch(file, self._lines, before)
                self._stretches.append(stretch)
                for text in utf8_chunks(self._bytes(stretch), str(self._path), self._encoding):
                    yield self._noted(text)
                if self._tail and not self._tail.endswith(b"\n"):
                    yield self._noted(b"\n")
                stretch.file.close()
                self._head_is_whole = bool(self._head)
                file, before = None, self._context()
                if stretch.file.mark.size or stretch.file.path != self._path:
                    mark = stretch.file.mark  # else it was copied away before the first read
        except READ_ERRORS as error:
            raise InputError(f"cannot read {self._path} to its end: {error}") from None

    def _bytes(self, stretch: _Stretch) -> Iterator[bytes]:
        rotated = False
        while True:
            chunk = stretch.file.read()
            if chunk is None:
                copy = find(self._path, stretch.file.mark, moved=True)
                if not copy:
                    if stretch.file.mark.size:
                        self._warn_of_lost_end()
                    return
                stretch.file.close()
                stretch.file = copy
            elif chunk:
                yield chunk
            elif rotated:
                if self._was_replaced(stretch.file):
                    log.warning(
                        "%s was replaced, as by an editor. The new file is read from its start, "
                        "so any lines that it repeats will count twice",
                        printable(str(self._path)),
                    )
                return
            elif not (rotated := self._has_moved_on(stretch.file)):
                time.sleep(IDLE_SECONDS)
                yield b""

    def _has_moved_on(self, file: LogFile) -> bool:
        """The writer may go on with the old file until it has written to a newer one."""
        try:
            if os.path.samestat(self._path.stat(), file.status()):
                return False
        except FileNotFoundError:  # moved away, and not yet made again
            return False
        if newer := open_next(self._path, file.mark):
            newer.close()
        return newer is not None

    def _was_replaced(self, file: LogFile) -> bool:
        """Whether it was deleted, with no rotated copy left behind."""
        if file.status().st_nlink or file.path != self._path:
            return False
        if copy := find(self._path, file.mark, moved=True):
            copy.close()
        return copy is None

    def _noted(self, text: bytes) -> bytes:
        self._lines += count_bytes(text, "\n")
        self._tail = (self._tail + text)[-_CONTEXT_BYTES:]
        if not self._head_is_whole:
            self._head += text[: _CONTEXT_BYTES - len(self._head)]
        return text

    def _context(self) -> str:
        if self.format in TABLES:
            return _whole_lines(self._head)
        is_cut = len(self._tail) == _CONTEXT_BYTES
        return (self._tail.partition(b"\n")[2] if is_cut else self._tail).decode()

    def _warn_of_lost_end(self) -> None:
        log.warning(
            "%s: the file that was being read is gone or was changed. Any lines that it gained "
            "since are lost, and any that the next file repeats will count twice",
            printable(str(self._path)),
        )


def _whole_lines(text: bytes) -> str:
    return text[: text.rfind(b"\n") + 1].decode()
