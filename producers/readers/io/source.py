"""A log as text, with a look ahead for detection."""

import re
from collections import deque
from collections.abc import Iterator
from pathlib import PurePath

from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.text import count_bytes, utf8_chunks
from producers.readers.io.byte_stream import ByteStream
from producers.readers.io.following import Follower
from producers.readers.options import ReadOptions

HEAD_BYTES = 64 * 1024
_STEM = re.compile(r"[^.]*\d(\.\d{1,3}){3}(?!\d)[^.]*|[^.]+")


class Source:
    def __init__(self, name: str, options: ReadOptions, follower: Follower | None = None) -> None:
        self.options, self.follower = options, follower
        if follower:  # it has no one stream
            self.name, self.live, self._chunks = name, True, follower.chunks()
        else:
            self.stream = ByteStream(name, options.live)
            self.name, self.live = self.stream.name, self.stream.live
            self._chunks = utf8_chunks(self.stream.chunks(), self.name, options.encoding)
        self._ahead: deque[bytes] = deque()
        self.ended = False
        self.given_prober = options.source and options.source.replace("{file}", self.stem).strip()
        self.zero_may_be_timeout = False  # set by a reader that finds a table of pings
        self.prober_is_unknown = False  # whether a result named no prober, and no flag did

    @property
    def stem(self) -> str:
        """The file's name, less its folder and suffixes. An address keeps its dots."""
        name = PurePath(self.name).name
        return stem[0] if (stem := _STEM.match(name)) else name

    def prober(self, otherwise: str = "local") -> str:
        """The source of a result that names none."""
        self.prober_is_unknown = not self.given_prober
        return self.given_prober or otherwise

    def head(self, size: int = HEAD_BYTES) -> str:
        """The first text, without using it up. A live source gives what has arrived so far."""
        while not self.live and sum(map(len, self._ahead)) < size and self.look_further():
            pass
        return b"".join(self._ahead)[:size].decode(errors="ignore")

    def look_further(self) -> bool:
        """Wait for more text for `head`; False at the end."""
        chunk = next(filter(None, self._chunks), None)
        self.ended = chunk is None
        if chunk:
            self._ahead.append(chunk)
        return not self.ended

    def chunks(self) -> Iterator[bytes]:
        """UTF-8 in whole characters. An empty chunk means that a live source is idle."""
        while self._ahead:
            yield self._ahead.popleft()
        for chunk in self._chunks:
            if chunk or self.live:
                yield chunk

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Whole lines in bulk, with the number of the first; empty when idle."""
        number, rest = 1, b""
        for chunk in self.chunks():
            end = chunk.rfind(b"\n") + 1
            if len(rest) + (chunk.find(b"\n") if end else len(chunk)) > limits.RECORD_BYTES:
                raise InputError(
                    f"{self.name}, line {number}: the line is over {limits.RECORD_BYTES >> 20} MiB"
                )
            if end:
                block, rest = b"".join((rest, memoryview(chunk)[:end])), chunk[end:]
                yield number, block
                number += count_bytes(block, "\n")
            elif chunk:
                rest += chunk
            else:
                yield number, b""
        if rest:
            yield number, rest + b"\n"

    def lines(self) -> Iterator[tuple[int, str | None]]:
        """Each line that is not blank, with its number; None when idle."""
        for first, block in self.blocks():
            if not block:
                yield first, None
            elif not block.isspace():
                for number, line in enumerate(block.decode().split("\n"), first):
                    if line := line.strip():
                        yield number, line
