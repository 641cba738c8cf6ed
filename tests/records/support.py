"""Comparing a compiled reader of records with the careful one."""

import numpy as np

from pipeline.records.measurements import BatchBuilder

DAMAGE = [
    b"",
    b"\n",
    b" ",
    b"\xff",
    b"null",
    b"true",
    b"1e3",
    b"99999999",
    *(bytes([c]) for c in b'"\\,[]{}-.0'),
]


def rows_of(batch):
    columns = (batch.value, batch.ts, batch.probes, batch.is_delay, batch.origin)
    return [batch.routes[code] for code in batch.code], np.array(columns).tobytes()


def carefully(payloads):
    builder = BatchBuilder()
    rejects = builder.add_encoded(payloads)
    return rows_of(builder.take()), rejects
