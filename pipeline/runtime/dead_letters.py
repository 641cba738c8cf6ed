"""The record that says what was refused, where it stood and why."""

import base64
from collections.abc import Iterator
from typing import Protocol

import orjson

from pipeline.records.batch import Batch
from pipeline.records.encoding import encode_records

# Escaping can make text six times as long, and the letter must still fit in a record.
_QUOTED_BYTES = 128 * 1024


class Record(Protocol):
    @property
    def partition(self) -> int: ...
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int: ...  # milliseconds
    @property
    def value(self) -> bytes | None: ...


def whole_record(network: str, record: Record, cause: str) -> bytes:
    return _letter(network, record, cause, record.value or b"")


def refused_samples(network: str, record: Record, cause: str, samples: Batch) -> Iterator[bytes]:
    """Only the refused samples are quoted, so sending them again counts nothing twice."""
    for payload, count in encode_records(samples, len(samples), _QUOTED_BYTES):
        yield _letter(network, record, cause, payload, samples=count)


def _letter(network: str, record: Record, cause: str, payload: bytes, **more: int) -> bytes:
    quoted = payload[:_QUOTED_BYTES]
    try:
        content = {"record": quoted.decode()}
    except UnicodeDecodeError:
        content = {"record_base64": base64.b64encode(quoted).decode()}
    return orjson.dumps(
        {
            "schema": 1,
            "network": network,
            "partition": record.partition,
            "offset": record.offset,
            "cause": cause,
            "truncated": len(quoted) < len(payload),
            **content,
            **more,
        }
    )
