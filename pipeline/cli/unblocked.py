"""Standard output and the log, for a process that must go on when nobody reads them."""

import asyncio
import logging
import os
import queue
import select
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_FULL_PIPE_SECONDS = 0.02
_MOST_LOG_LINES = 1000
_LAST_WORDS_SECONDS = 1.0


async def print_lines(lines: list[bytes]) -> None:
    """It can be cancelled while the pipe is full, and then leaves no half of a line there."""
    descriptor = sys.stdout.fileno()
    for piece in _pieces(lines):
        while not select.select([], [descriptor], [], 0)[1]:
            await asyncio.sleep(_FULL_PIPE_SECONDS)
        _write(descriptor, piece)


def _pieces(lines: list[bytes]) -> Iterator[bytes]:
    """A pipe that has any room takes one of these whole."""
    piece = b""
    for line in lines:
        if len(piece) + len(line) > select.PIPE_BUF:
            yield piece
            piece = b""
        piece += line
    yield piece


def _write(descriptor: int, data: bytes) -> None:
    """Not through sys.stdout or sys.stderr, whose locks Python waits for when it exits."""
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            select.select([], [descriptor], [])


class _QueuedLog(logging.Handler):
    """Lines that find the queue full are dropped."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(_MOST_LOG_LINES)
        self._writer = threading.Thread(target=self._write_all, daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(_LAST_WORDS_SECONDS)

    def _write_all(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                _write(2, f"{line}\n".encode(errors="backslashreplace"))


@contextmanager
def queued_log() -> Iterator[None]:
    root, queued = logging.getLogger(), _QueuedLog()
    direct, root.handlers = root.handlers, [queued]
    queued.setFormatter(direct[0].formatter if direct else None)
    try:
        yield
    finally:
        root.handlers = direct
        queued.finish()
