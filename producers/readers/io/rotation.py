"""The files that one log has been written to, as rotation renames, copies and compresses them."""

import bz2
import gzip
import lzma
import os
import re
import time
import zlib
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from producers.readers.io.byte_stream import READ_ERRORS

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".xz": lzma.open, ".bz2": bz2.open}
_CHUNK_BYTES = 2**20
_CHECKED_BYTES = 1024
_LEAST_DATE = 10_000  # a smaller number in a name counts back from the newest file
_COPYING_SECONDS = 10.0  # from the end of a copy until the original is truncated


class Mark(NamedTuple):
    """What has been read of a file. That identifies it under any name, and in any copy."""

    size: int
    checksum: int
    inode: int
    modified_ns: int


class _Entry(NamedTuple):
    inode: int
    size: int
    modified_ns: int


class LogFile:
    """An open file that keeps its mark as it is read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._raw = path.open("rb", buffering=0)
        opener = _OPENERS.get(path.suffix)
        self._content = opener(self._raw) if opener and self.status().st_size else self._raw
        self.first = os.pread(self._raw.fileno(), _CHECKED_BYTES, 0)
        self._last = b""
        self.mark = Mark(0, 0, self.status().st_ino, self.status().st_mtime_ns)

    def status(self) -> os.stat_result:
        return os.fstat(self._raw.fileno())

    def read(self, size: int = _CHUNK_BYTES) -> bytes | None:
        """None once the file has been truncated, even if it has grown again since."""
        chunk: bytes = self._content.read(size)
        status = self.status()
        if self._content is self._raw:
            for known, start in ((self.first, 0), (self._last, self.mark.size - len(self._last))):
                if os.pread(self._raw.fileno(), len(known), start) != known:
                    return None
        if chunk:
            self._last = (self._last + chunk)[-_CHECKED_BYTES:]
            checksum = zlib.crc32(chunk, self.mark.checksum)
            self.mark = Mark(
                self.mark.size + len(chunk), checksum, status.st_ino, status.st_mtime_ns
            )
        return chunk

    def read_up_to(self, mark: Mark) -> bool:
        """Whether the file starts with what the mark stands for."""
        while self.mark.size < mark.size:
            if not self.read(min(mark.size - self.mark.size, _CHUNK_BYTES)):
                return False
        return self.mark.checksum == mark.checksum

    def rewind(self) -> None:
        self._content.seek(0)
        self._last, self.mark = b"", self.mark._replace(size=0, checksum=0)

    def close(self) -> None:
        self._content.close()
        self._raw.close()


def find(log: Path, mark: Mark, moved: bool = False) -> LogFile | None:
    """The file that the mark was taken of, read up to the mark. `moved` rules out `log` itself."""
    files = _beside(log)
    if moved:
        files.pop(log, None)

    def unlikelihood(path: Path) -> tuple[bool, bool, int]:
        inode, _, modified = files[path]
        return inode != mark.inode, modified < mark.modified_ns, abs(modified - mark.modified_ns)

    for path in sorted(files, key=unlikelihood) if mark.size else ():
        with suppress(*READ_ERRORS):
            file = LogFile(path)
            with suppress(*READ_ERRORS):
                if file.read_up_to(mark):
                    return file
            file.close()
    return None


def before_reading(log: Path) -> Mark:
    """A mark that lies after the files that have already been rotated."""
    times = [entry.modified_ns for path, entry in _beside(log).items() if _is_rotated(log, path)]
    return Mark(0, 0, 0, max(times, default=0))


def open_next(log: Path, after: Mark) -> LogFile | None:
    """The file that was written after the marked one; None until there is one with content."""
    files = _beside(log)
    try:
        file = LogFile(_next_name(log, after, frozenset(files.items())))
    except FileNotFoundError:
        return None
    # While a rotation is under way, a name may change hands.
    if file.first and not _is_being_copied(log, file) and _inodes(files) == _inodes(_beside(log)):
        return file
    file.close()
    return None


@lru_cache(maxsize=64)  # it reads the marked file, and is asked again and again of an idle log
def _next_name(log: Path, mark: Mark, listing: frozenset[tuple[Path, _Entry]]) -> Path:
    files = dict(listing)

    def order(path: Path) -> tuple[int, float]:
        number = int(re.sub(r"\D", "", path.name[len(log.stem) :]) or 0)
        return files[path].modified_ns, number if number >= _LEAST_DATE else -number

    marked = (mark.modified_ns, float("inf"))
    if found := find(log, mark, moved=True):
        found.close()
        marked = order(found.path) if found.path in files else marked
    rotated = [path for path in files if _is_rotated(log, path) and files[path].size]
    return min((path for path in rotated if order(path) > marked), key=order, default=log)


def _is_being_copied(log: Path, copy: LogFile) -> bool:
    if copy.path == log or abs(time.time() - copy.status().st_mtime) > _COPYING_SECONDS:
        return False
    with suppress(FileNotFoundError), log.open("rb") as original:
        return original.read(len(copy.first)) == copy.first
    return False


def _is_rotated(log: Path, path: Path) -> bool:
    """As in ping.log.1, ping.log-20260314.gz or ping.1.log; ping-1.log may be another log."""
    name, stem, suffix = map(re.escape, (log.name, log.stem, log.suffix))
    pattern = rf"({name}[._-]\d[\d._T-]*|{stem}\.\d[\d_T-]*({suffix})?)(\.gz|\.xz|\.bz2)?"
    return re.fullmatch(pattern, path.name) is not None


def _beside(log: Path) -> dict[Path, _Entry]:
    """The log and the files named like it, less any that is still being compressed."""
    paths, files = {log}, {}
    with suppress(OSError):
        paths |= {path for path in log.parent.iterdir() if path.name.startswith(log.stem)}
    for path in paths:
        if path.suffix not in _OPENERS or path.with_suffix("") not in paths:
            with suppress(OSError):
                if path.is_file():
                    status = path.stat()
                    files[path] = _Entry(status.st_ino, status.st_size, status.st_mtime_ns)
    return files


def _inodes(files: dict[Path, _Entry]) -> dict[Path, int]:
    return {path: entry.inode for path, entry in files.items()}
