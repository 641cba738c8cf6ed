"""Simulated probes as text."""

import csv
import io
import math

from pipeline.records.batch import Batch
from pipeline.records.encoding import encode_records
from pipeline.records.names import route_label

CSV_HEADER = b"ts,%s,delay_ms\n"


def json_lines(batch: Batch, per_record: int) -> bytes:
    return b"".join(record + b"\n" for record, _ in encode_records(batch, per_record))


def csv_rows(batch: Batch) -> bytes:
    text = io.StringIO()
    routes = (route_label(batch.routes[code]) for code in batch.code.tolist())
    delays = (None if math.isnan(delay) else delay for delay in batch.value.tolist())
    csv.writer(text, lineterminator="\n").writerows(
        zip(batch.ts.tolist(), routes, delays, strict=True)
    )
    return text.getvalue().encode()
