"""Records as bytes. Like bytes are put side by side first, which compresses far better."""

import base64
import logging
import zlib
from functools import cache

import cramjam
import numpy as np

from pipeline.arrays import Records
from pipeline.history.intervals import FIGURES, INTERVAL

log = logging.getLogger(__name__)

_DROPPED_BITS = 11  # a report keeps about four digits


def pack(records: Records) -> bytes:
    body = bytes(cramjam.zstd.compress(_planes(records).tobytes(), level=1))
    return _checksum(body) + body


def unpack(packed: bytes, kind: np.dtype[np.void] = INTERVAL) -> Records:
    """A damaged row is lost, and the rest of the history goes on."""
    if _checksum(body := packed[4:]) != packed[:4]:
        _warn_of_damage()
        return np.zeros(0, kind)
    planes = np.frombuffer(memoryview(cramjam.zstd.decompress(body)), np.uint8)
    records: Records = planes.reshape(kind.itemsize, -1).T.flatten().view(kind)
    return records


def for_report(intervals: Records) -> str:
    """One series, as pipeline/views/page/intervals.js reads it."""
    brief = intervals.copy()
    brief["minute"][1:] = np.diff(intervals["minute"])
    for name in FIGURES:
        bits = brief[name].view("<u4")
        bits[:] = (bits + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS << _DROPPED_BITS
    without_series = _planes(brief)[INTERVAL["series"].itemsize :]
    return base64.b64encode(zlib.compress(without_series.tobytes())).decode()


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4)


@cache
def _warn_of_damage() -> None:
    log.warning("a part of the stored history is damaged, and is left out")


def _planes(records: Records) -> Records:
    return np.ascontiguousarray(records).view(np.uint8).reshape(-1, records.itemsize).T
