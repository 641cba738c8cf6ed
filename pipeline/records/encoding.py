"""Columns as measurement records."""

import math
from collections.abc import Iterator

import numpy as np
import orjson

from pipeline.arrays import Json
from pipeline.records.batch import Batch

SENT_RECORD_BYTES = 512 * 1024  # the most that our own producers put in a record


def encode_records(
    batch: Batch, per_record: int, most_bytes: int = SENT_RECORD_BYTES
) -> Iterator[tuple[bytes, int]]:
    """JSON records with their sample counts: single ones, or batches of at most `most_bytes`."""
    if per_record == 1:
        return ((record, 1) for record in _single_records(batch))
    return _batch_records(batch, per_record, most_bytes)


def _single_records(batch: Batch) -> Iterator[bytes]:
    columns = (batch.code, batch.value, batch.ts, batch.probes, batch.is_delay)
    for code, value, ts, probes, is_delay in zip(*(c.tolist() for c in columns), strict=True):
        route = batch.routes[code]
        record: Json = {} if math.isnan(ts) else {"ts": ts}
        record["path" if isinstance(route, str) else "links"] = route
        record["delay_ms" if is_delay else "value"] = value
        if probes != 1:
            record["probes"] = probes
        yield orjson.dumps(record)


def _batch_records(batch: Batch, rows: int, most_bytes: int) -> Iterator[tuple[bytes, int]]:
    changes = (np.flatnonzero(batch.is_delay[1:] != batch.is_delay[:-1]) + 1).tolist()
    for start, stop in zip([0, *changes], [*changes, len(batch)], strict=True):
        for first in range(start, stop, rows):
            piece = batch[first : min(first + rows, stop)]
            payload = _batch_record(piece)
            if len(payload) > most_bytes and len(piece) > 1:
                yield from _batch_records(piece, (len(piece) + 1) // 2, most_bytes)
            else:
                yield payload, len(piece)


def _batch_record(batch: Batch) -> bytes:
    routes = list(map(batch.routes.__getitem__, batch.code.tolist()))
    record: Json = {} if np.isnan(batch.ts).all() else {"ts": batch.ts}
    kinds = set(map(type, routes))
    for field, kind in (("path", str), ("links", tuple)):
        if kinds == {kind}:
            record[field] = routes
        elif kind in kinds:
            record[field] = [route if isinstance(route, kind) else None for route in routes]
    record["delay_ms" if batch.is_delay[0] else "value"] = batch.value
    if (batch.probes != 1).any():
        record["probes"] = batch.probes
    return orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)
