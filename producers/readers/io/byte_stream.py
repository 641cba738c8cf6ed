"""A log's bytes: from a file or a pipe, and decompressed."""

import bz2
import gzip
import lzma
import math
import os
import select
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import Any

from pipeline.errors import InputError

_CHUNK_BYTES = 2 * 2**20
IDLE_SECONDS = 0.3
READ_ERRORS = (OSError, EOFError, lzma.LZMAError, zlib.error)  # of a file, plain or compressed
# Real logs compress 5 to 50 times.
_BOMB_RATIO, _CHUNKS_CHECKED = 300, 8
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "zstd-compressed; pipe it through zstdcat",
    b"\x12\x05\0": "a warts file; pipe it through sc_warts2json",
}


class ByteStream:
    """`name` is a path, or "-" for standard input."""

    def __init__(self, name: str, live: bool) -> None:
        self.name = "stdin" if name == "-" else name
        self.path = None if name == "-" else Path(name)
        try:
            status = self.path.stat() if self.path else os.fstat(0)
        except OSError as error:
            raise self._unreadable(error) from None
        regular = stat.S_ISREG(status.st_mode)
        self.size = status.st_size if regular else None
        self.consumed = 0
        self.blocked_since = math.inf  # by time.monotonic(), while a read waits for its bytes
        self.live = live and not regular
        # Opening a named pipe waits for its writer, so a live one is opened when it is first read.
        self._opened = None if live and stat.S_ISFIFO(status.st_mode) else self._open()
        self._magic: bytes | None = None

    def starts_with(self, magic: bytes) -> bool:
        # No cached_property here: in Python 3.11 a silent pipe would hold its lock on every stream.
        if self._magic is None:
            with self._blocking():
                self._magic = self._file.peek(8)[:8]
        return self._magic.startswith(magic)

    def chunks(self) -> Iterator[bytes]:
        """The content. A live input yields an empty chunk whenever it has been idle a moment."""
        for magic, what in _NOT_TEXT.items():
            if self.starts_with(magic):
                raise InputError(f"{self.name} is {what}")
        try:
            opener = next((o for m, o in _DECOMPRESSORS.items() if self.starts_with(m)), None)
            yield from self._expanded(opener(self)) if opener else self._plain()
        except READ_ERRORS as error:
            raise InputError(f"cannot read {self.name} to its end: {error}") from None
        finally:
            self._file.close()

    def whole(self) -> Path | bytes:
        """For a format that is read by seeking."""
        with self._file:
            if self.path and self.size:
                return self.path.absolute()
            return b"".join(iter(lambda: self.read(_CHUNK_BYTES), b""))

    def read(self, size: int = -1) -> bytes:
        """What has arrived, counted and timed. The decompressors read through here too."""
        with self._blocking():
            data = self._file.read1(size)
        self.consumed += len(data)
        return data

    @contextmanager
    def _blocking(self) -> Iterator[None]:
        self.blocked_since = time.monotonic()
        try:
            yield
        finally:
            self.blocked_since = math.inf

    @property
    def _file(self) -> BufferedReader:
        self._opened = self._opened or self._open()
        return self._opened

    def _open(self) -> BufferedReader:
        try:
            return self.path.open("rb") if self.path else open(0, "rb", closefd=False)
        except OSError as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: OSError) -> InputError:
        return InputError(f"cannot read {self.name}: {error.strerror}")

    def _expanded(self, stream: BufferedReader) -> Iterator[bytes]:
        """A stretch is checked before any of it is used, so a bomb costs next to nothing."""
        while True:
            before = self.consumed
            stretch = [stream.read(_CHUNK_BYTES) for _ in range(_CHUNKS_CHECKED)]
            if stretch[-1] and sum(map(len, stretch)) > _BOMB_RATIO * (self.consumed - before):
                raise InputError(
                    f"{self.name} expands more than {_BOMB_RATIO} times, which no real log does; "
                    "if it is one, decompress it first"
                )
            yield from filter(None, stretch)
            if not stretch[-1]:
                return

    def _plain(self) -> Iterator[bytes]:
        if not self.live:
            while chunk := self._file.read(_CHUNK_BYTES):
                self.consumed += len(chunk)
                yield chunk
            return
        while chunk := self.read(_CHUNK_BYTES):
            yield chunk
            while not select.select([self._file], [], [], IDLE_SECONDS)[0]:
                yield b""


def can_follow(name: str) -> bool:
    """Whether it is a text file. A pipe, an archive or Parquet is read to its end instead."""
    path = Path(name)
    if name == "-" or (path.exists() and not path.is_file()):
        return False
    try:
        with path.open("rb") as file:
            return not file.read(8).startswith((*_DECOMPRESSORS, *_NOT_TEXT, b"PAR1"))
    except OSError:  # it may be in the middle of a rotation
        return True
