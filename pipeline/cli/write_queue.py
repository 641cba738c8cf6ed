"""Writing to a descriptor from a thread, so that a full pipe or disk holds up nothing else."""

import errno
import io
import logging
import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

log = logging.getLogger(__name__)

_MOST_BYTES = 16 * 2**20
_LAST_WORDS_SECONDS = 2.0
_RETRY_SECONDS, _LOOK_SECONDS = 0.5, 0.05
_MAY_PASS = (errno.ENOSPC, errno.EDQUOT)


def never() -> bool:
    return False


class WriteQueue:
    """When it is full it waits while `is_patient()`, and otherwise drops the oldest pieces."""

    def __init__(self, descriptor: int, name: str) -> None:
        self.descriptor, self.name = descriptor, name
        self.is_patient: Callable[[], bool] = never
        self.failure: OSError | None = None  # of the last write
        self.has_dropped = False
        self._pieces: deque[bytes] = deque()
        self._bytes, self._in_hand, self._is_finished = 0, 0, False
        self._changed = threading.Condition()
        threading.Thread(target=self._write_all, daemon=True).start()

    @property
    def unwritten(self) -> int:
        with self._changed:
            return self._bytes + self._in_hand

    def put(self, piece: bytes) -> None:
        with self._changed:
            while self._bytes > _MOST_BYTES and self.is_patient() and not self.failure:
                self._changed.wait(_LOOK_SECONDS)
            had_dropped = self.has_dropped
            self._pieces.append(piece)
            self._bytes += len(piece)
            while self._is_overfull():
                self._bytes -= len(self._pieces.popleft())
                self.has_dropped = True
            self._changed.notify_all()
        if self.has_dropped and not had_dropped and self.descriptor != 2:
            log.warning("%s takes nothing, so its oldest lines are dropped", self.name)

    def finish(self) -> bool:
        """Whether all that waited was written."""
        give_up = time.monotonic() + _LAST_WORDS_SECONDS
        with self._changed:
            while self.unwritten:
                if time.monotonic() > give_up and (self.failure or not self.is_patient()):
                    break
                self._changed.wait(_LOOK_SECONDS)
            self._is_finished = True
            self._changed.notify_all()
            return not self.unwritten

    def _is_overfull(self) -> bool:
        if self.is_patient() and not self.failure:
            return False
        return self._bytes - len(self._pieces[0]) > _MOST_BYTES  # one piece may have any size

    def _write_all(self) -> None:
        while True:
            with self._changed:
                self._in_hand = 0
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._pieces or self._is_finished)
                if not self._pieces:
                    return
                piece = self._pieces.popleft()
                self._bytes, self._in_hand = self._bytes - len(piece), len(piece)
            self._write(memoryview(piece))

    def _write(self, rest: memoryview) -> None:
        """On a full disk it goes on from where it stopped, so no line stays cut."""
        while rest:
            try:
                rest, self.failure = rest[os.write(self.descriptor, rest) :], None
            except BlockingIOError:
                select.select([], [self.descriptor], [])
            except OSError as error:
                is_news, self.failure = self.failure is None, error
                if is_news and error.errno != errno.EPIPE and self.descriptor != 2:
                    log.warning("cannot write %s for now: %s", self.name, error.strerror)
                if error.errno not in _MAY_PASS:
                    return
                time.sleep(_RETRY_SECONDS)


class QueuedStream(io.BufferedIOBase):
    """What is written between two flushes is one piece, which is kept or dropped whole."""

    def __init__(self, queue: WriteQueue, descriptor: int) -> None:
        self._queue, self._descriptor = queue, descriptor
        self._parts: deque[bytes] = deque()
        self._taking = threading.RLock()

    @property
    def name(self) -> str:
        return self._queue.name

    def write(self, data: Any) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def flush(self) -> None:
        with self._taking:
            piece = b"".join([self._parts.popleft() for _ in range(len(self._parts))])
        if piece and self._descriptor == 1 and isinstance(self._queue.failure, BrokenPipeError):
            raise BrokenPipeError  # the reader, such as `head`, has all it wants
        if piece:
            self._queue.put(piece)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)
