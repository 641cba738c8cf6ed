"""Turns a file's bytes into UTF-8, however it was saved. Every file is read through here."""

import codecs
import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from pipeline.errors import InputError

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DOCUMENT_BYTES = 512 * 2**20
_LONE_RETURN = re.compile(rb"\r(?!\r?\n)")  # some programs double the one before a newline


def utf8_chunks(chunks: Iterable[bytes], name: str, encoding: str | None = None) -> Iterator[bytes]:
    """Yield the text as UTF-8 with plain newlines, in chunks of whole characters.

    An empty chunk, by which a live source says that it is idle, is passed on.
    """
    source = iter(chunks)
    head = b""
    for chunk in source:
        head += chunk
        if len(head) >= 4:
            break
        if not chunk:
            yield chunk
    texts = _transcode(chain([head], source), name, _marked_encoding(head) or encoding)
    after_return = False
    for text in texts:
        if not text:
            yield text
            continue
        if after_return:
            text = text.removeprefix(b"\n")
        after_return = text.endswith(b"\r")
        if b"\r" in text:
            text = _LONE_RETURN.sub(b"\n", text).replace(b"\r", b"")
        if text:
            yield text


def read_text(path: Path, encoding: str | None = None) -> str:
    """A whole document, such as a topology or a graph."""
    try:
        with path.open("rb") as file:
            content = file.read(_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _DOCUMENT_BYTES:
        raise InputError(f"{path} is over the limit of {_DOCUMENT_BYTES >> 20} MiB")
    return b"".join(utf8_chunks([content], str(path), encoding)).decode()


def count_bytes(block: bytes, character: str) -> int:
    """Several times as fast as `bytes.count`, and lets other threads run."""
    import numpy as np  # not at the top: a probing host reads its peers without it

    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without its mark still shows: every other byte of ASCII text is zero.
    even, odd = head[0:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > len(head[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _transcode(chunks: Iterable[bytes], name: str, encoding: str | None) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    is_utf8 = encoding in (None, "utf-8-sig")
    for chunk in chunks:
        pending = decoder.getstate()[0]
        if is_utf8 and not pending and chunk.isascii():
            yield chunk
            continue
        try:
            text = decoder.decode(chunk)
        except UnicodeError as error:
            if not is_utf8:
                raise InputError(f"{name} is not valid {encoding}: {error}") from None
            log.warning(
                "%s is not UTF-8, so its odd bytes are read as Windows-1252; "
                "if names look wrong, give --encoding",
                name,
            )
            decoder = codecs.getincrementaldecoder(encoding or "utf-8")(_WINDOWS_1252)
            text = decoder.decode(pending + chunk)
        if text or not chunk:
            # Joined files carry a byte-order mark at each seam.
            yield text.replace("\ufeff", "").encode()


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    odd = error.object[error.start : error.end]
    # Latin-1 fills the five holes of Windows-1252, so different names stay different.
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in odd), error.end


_WINDOWS_1252 = "sak-windows-1252"
codecs.register_error(_WINDOWS_1252, _as_windows_1252)
