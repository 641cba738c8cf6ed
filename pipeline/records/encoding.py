"""Columns as measurement records."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import orjson

from pipeline.arrays import Json
from pipeline.records.batch import Batch, Subject
from pipeline.records.limits import SENT_RECORD_BYTES


def encode_records(
    batch: Batch, per_record: int, most_bytes: int = SENT_RECORD_BYTES
) -> Iterator[tuple[bytes, int]]:
    """JSON records with their sample counts: single ones, or batches of at most `most_bytes`."""
    if per_record == 1:
        return zip(_single_records(batch), np.minimum(batch.probes, 1).tolist(), strict=True)
    return _batch_records(batch, per_record, most_bytes)


def _fields(subject: Subject) -> Json:
    if isinstance(subject, str):
        return {"path": subject}
    return {"links": subject} if isinstance(subject, tuple) else subject.fields()


def _single_records(batch: Batch) -> Iterator[bytes]:
    columns = (batch.code, batch.value, batch.ts, batch.probes, batch.is_delay)
    for code, value, ts, probes, is_delay in zip(*(c.tolist() for c in columns), strict=True):
        record: Json = {} if math.isnan(ts) else {"ts": ts}
        record |= _fields(batch.routes[code])
        if probes:
            record["delay_ms" if is_delay else "value"] = value
        if probes > 1:
            record["probes"] = probes
        yield orjson.dumps(record)


def _batch_records(batch: Batch, rows: int, most_bytes: int) -> Iterator[tuple[bytes, int]]:
    announces = batch.is_announcement
    differs = (batch.is_delay[1:] != batch.is_delay[:-1]) | (announces[1:] != announces[:-1])
    changes = (np.flatnonzero(differs) + 1).tolist()
    announcements = encode_records(batch[announces], 1)  # they have no batch form
    for start, stop in zip([0, *changes], [*changes, len(batch)], strict=True):
        if start < stop and announces[start]:
            yield from islice(announcements, stop - start)
            continue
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
    if set(map(type, routes)) == {str}:
        record["path"] = routes
    else:
        rows = list(map(_fields, routes))
        for field in dict.fromkeys(field for row in rows for field in row):
            record[field] = [row.get(field) for row in rows]
    record["delay_ms" if batch.is_delay[0] else "value"] = batch.value
    if (batch.probes != 1).any():
        record["probes"] = batch.probes
    return orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)
