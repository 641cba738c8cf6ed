"""Saved state in a compacted topic.

The state is cut into chunks, keyed `chunk-0` and so on. A `head` record, last in every commit,
holds the input offsets and says where the chunks start. A commit that changes no state writes
only a head.
"""

import hashlib
from collections.abc import Awaitable, Callable
from typing import Any

import orjson

from pipeline.arrays import Json
from pipeline.engine.state import DamagedStateError
from pipeline.kafka.reading import read_range, widening_starts

CONFIG = {
    "cleanup.policy": "compact",
    # Only closed segments are compacted, so keep them small.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": str(3_600_000),
}
_HEAD_VERSION = 1
_CHUNK_BYTES = 900_000
_HEAD = b"head"

Send = Callable[[bytes, bytes | None], Awaitable[Any]]


class Store:
    def __init__(self, partition: Any) -> None:
        self._partition = partition
        self._chunks: Json = {"count": 0}

    async def read_head(self, consumer: Any, first: int, end: int) -> Json | None:
        """The last committed head; None only if nothing was ever committed."""
        latest: dict[bytes, bytes | None] = {}
        for start in widening_starts(first, end):
            async for record in read_range(consumer, self._partition, start, end):
                latest[record.key] = record.value if record.key == _HEAD else None
            if _HEAD in latest:
                head = _decode_head(latest[_HEAD])
                self._chunks = head["chunks"]
                return head
        if latest:
            raise DamagedStateError("it has records but no head")
        return None

    async def read_state(self, consumer: Any, first: int, end: int) -> bytes:
        chunks: dict[bytes, bytes | None] = {}
        start = max(first, self._chunks["offset"])
        async for record in read_range(consumer, self._partition, start, end):
            chunks[record.key] = record.value
        pieces = [chunks.get(_key(index)) or b"" for index in range(self._chunks["count"])]
        if not all(pieces):
            raise DamagedStateError(f"chunk {pieces.index(b'')} of {len(pieces)} is missing")
        stored = b"".join(pieces)
        # The state checks its own content; this ties it to the head's offsets.
        if _fingerprint(stored) != self._chunks["fingerprint"]:
            raise DamagedStateError("its chunks do not belong to its head")
        return stored

    async def write(self, send: Send, head: Json, stored: bytes | None) -> None:
        """`send` queues a record in the open transaction, and gives a future of its delivery."""
        if stored is not None:
            starts = range(0, len(stored), _CHUNK_BYTES)
            sent = [
                await send(_key(index), stored[start : start + _CHUNK_BYTES])
                for index, start in enumerate(starts)
            ]
            for surplus in range(len(sent), self._chunks["count"]):
                await send(_key(surplus), None)
            offset = (await sent[0]).offset
            self._chunks = {
                "count": len(sent),
                "offset": offset,
                "fingerprint": _fingerprint(stored),
            }
        body = head | {"chunks": self._chunks}
        await send(_HEAD, orjson.dumps({"version": _HEAD_VERSION, "sha256": _digest(body), **body}))


def _key(index: int) -> bytes:
    return b"chunk-%d" % index


def _fingerprint(stored: bytes) -> str:
    return hashlib.sha256(stored[:64]).hexdigest()  # the start holds the checksum of the rest


def _digest(body: Json) -> str:
    return hashlib.sha256(orjson.dumps(body, option=orjson.OPT_SORT_KEYS)).hexdigest()


def _decode_head(payload: bytes | None) -> Json:
    try:
        head: Json = orjson.loads(payload or b"")
        version, digest = head.pop("version"), head.pop("sha256")
    except (orjson.JSONDecodeError, AttributeError, KeyError, TypeError):
        raise DamagedStateError("its head is unreadable") from None
    if version != _HEAD_VERSION:
        raise DamagedStateError(f"its head has format {version!r}, which this release cannot read")
    if digest != _digest(head):
        raise DamagedStateError("the checksum of its head does not match")
    return head
