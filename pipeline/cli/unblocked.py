"""Standard output and the log, for a process that must go on when nobody reads them."""

import asyncio
import io
import logging
import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from pipeline.cli.write_queue import QueuedStream, WriteQueue, never
from pipeline.errors import SakError

log = logging.getLogger(__name__)

_FULL_PIPE_SECONDS = 0.02
_NAMES = {"stdout": "standard output", "stderr": "standard error"}

_queues: dict[str, WriteQueue] = {}  # of "stdout" and "stderr", while they are queued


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


@contextmanager
def queued_log() -> Iterator[None]:
    with _queued("stderr"):
        yield


@contextmanager
def queued_output() -> Iterator[None]:
    """Inside `queued_log`, so that the log can tell of what goes wrong here."""
    with _queued("stdout") as queue:
        yield
    if queue and queue.failure and not isinstance(queue.failure, BrokenPipeError):
        raise SakError(f"cannot write standard output: {queue.failure.strerror}")
    if queue and queue.has_dropped and queue.is_patient():
        raise SakError("some of the standard output was dropped")


def wait_for_readers(is_patient: Callable[[], bool]) -> None:
    """While `is_patient()`, nothing is dropped, and the process does not end before its output."""
    for queue in _queues.values():
        queue.is_patient = is_patient


async def printed(all_but: int = 0) -> None:
    """Returns once the reader of standard output has taken all but so many bytes."""
    while (queue := _queues.get("stdout")) and queue.unwritten > all_but and not queue.failure:
        await asyncio.sleep(_FULL_PIPE_SECONDS)


def queue_for(descriptor: int) -> WriteQueue | None:
    """Descriptors of one file, as after 2>&1, share a queue, which keeps their lines in order."""
    same = (each for each in _queues.values() if os.path.sameopenfile(each.descriptor, descriptor))
    return next(same, None)


@contextmanager
def _queued(name: str) -> Iterator[WriteQueue | None]:
    direct = getattr(sys, name)
    if direct is None or direct is not getattr(sys, f"__{name}__"):  # closed, or a caller's own
        yield None
        return
    direct.flush()
    descriptor = direct.fileno()
    shared = queue_for(descriptor)
    queue = _queues[name] = shared or WriteQueue(descriptor, _NAMES[name])
    stream = QueuedStream(queue, descriptor)
    text = io.TextIOWrapper(stream, direct.encoding, direct.errors, line_buffering=True)
    _switch(name, text)
    try:
        yield queue
    except KeyboardInterrupt:
        wait_for_readers(never)
        raise
    finally:
        with suppress(BrokenPipeError):
            text.flush()
        if shared or queue.finish():
            _switch(name, direct)
        elif name == "stdout" and not queue.failure:
            log.warning("standard output is not read, so its last lines are lost")
        del _queues[name]


def _switch(name: str, stream: TextIO) -> None:
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.StreamHandler) and handler.stream is getattr(sys, name):
            handler.setStream(stream)
    setattr(sys, name, stream)
