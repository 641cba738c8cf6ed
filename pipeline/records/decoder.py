"""A run of Kafka records as one batch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pipeline.arrays import Ints
from pipeline.records import limits
from pipeline.records.batch import Batch
from pipeline.records.bulk.json_batches import BatchScanner, has_batch_form
from pipeline.records.bulk.json_records import plain_reader
from pipeline.records.bulk.json_shapes import JsonScanner
from pipeline.records.measurements import BatchBuilder, Reject

_WORTH_SCANNING = 64  # records
_SINGLE_RECORD_BYTES = 2000
_RECORDS_LOOKED_AT = 8
_BATCH_LAYOUTS = 3  # in one poll


class Decoder:
    """Reads in bulk what it can. Only the records that are left are read one by one."""

    def __init__(self) -> None:
        self._builder = BatchBuilder()
        plain = partial(plain_reader, self._builder)
        self._singles = JsonScanner(plain, plain)
        self._batches = BatchScanner(self._builder)

    def decode(self, payloads: Sequence[bytes | None]) -> tuple[Batch, list[Reject]]:
        """Each sample's `origin`, and each reject's, is its record's place among the payloads."""
        records = np.empty(len(payloads), object)
        records[:] = payloads if all(payloads) else [payload or b"" for payload in payloads]
        is_read = np.zeros(len(records), np.bool_)

        def keep(batch: Batch, places: Ints) -> None:
            origin = places[batch.origin]
            is_read[origin] = True
            self._builder.add_batch(replace(batch, origin=origin))

        is_batch = np.zeros(len(records), np.bool_)
        if _may_hold_batches(records.tolist()):
            is_batch[:] = list(map(has_batch_form, records))
        for _ in range(_BATCH_LAYOUTS):
            places = np.flatnonzero(is_batch & ~is_read)
            if not len(places) or not (batch := self._batches.scan(records[places].tolist())):
                break
            keep(batch, places)
        places = np.flatnonzero(~is_batch)
        if batch := self._scanned_singles(records[places].tolist()):
            keep(batch, places)
        places = np.flatnonzero(~is_read)
        rejects = self._builder.add_numbered(zip(places.tolist(), records[places], strict=True))
        return _in_order(self._builder.take()), rejects

    def _scanned_singles(self, payloads: list[bytes]) -> Batch | None:
        if len(payloads) < _WORTH_SCANNING:
            return None
        lines = b"\n".join([*payloads, b""])
        scanned = self._singles.scan(lines, 0) if len(lines) <= limits.RECORD_BYTES else None
        # A record that holds two lines must not pass for two records.
        if not scanned or len(scanned.batch) != len(payloads):
            return None
        return scanned.batch if scanned.fits.all() else scanned.batch[scanned.fits]


def _may_hold_batches(payloads: list[bytes]) -> bool:
    """A guess, which spares a look into each of many single records."""
    some = payloads[:: len(payloads) // _RECORDS_LOOKED_AT + 1]
    if any(map(has_batch_form, some)):
        return True
    return max(map(len, payloads), default=0) > _SINGLE_RECORD_BYTES


def _in_order(batch: Batch) -> Batch:
    if (batch.origin[1:] >= batch.origin[:-1]).all():
        return batch
    return batch[np.argsort(batch.origin, kind="stable")]


def warm_up() -> None:
    """Compile or load the scanners now, rather than at the first records."""
    Decoder().decode([b'{"path":"p","delay_ms":1}', b'{"path":"p","value":1}'] * _WORTH_SCANNING)
    Decoder().decode([b'{"path":["p"],"delay_ms":[1]}'])
