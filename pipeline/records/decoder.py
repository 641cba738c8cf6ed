"""A run of Kafka records as one batch."""

from collections.abc import Sequence
from functools import partial
from typing import cast

from pipeline.records import limits
from pipeline.records.batch import Batch
from pipeline.records.bulk.json_batches import BatchScanner
from pipeline.records.bulk.json_records import plain_reader
from pipeline.records.bulk.json_shapes import JsonScanner
from pipeline.records.measurements import BatchBuilder, Reject

_WORTH_SCANNING = 64  # records
_SINGLE_RECORD_BYTES = 2000


class Decoder:
    def __init__(self) -> None:
        self._builder = BatchBuilder()
        self._singles = JsonScanner(partial(plain_reader, self._builder))
        self._batches = BatchScanner(self._builder)

    def decode(self, payloads: Sequence[bytes | None]) -> tuple[Batch, list[Reject]]:
        """Each sample's `origin`, and each reject's, is its record's place among the payloads."""
        if payloads and all(payloads):
            filled = cast(Sequence[bytes], payloads)
            if (batch := self._batches.scan(filled) or self._scanned_singles(filled)) is not None:
                self._builder.book.trim()
                return batch, []
        rejects = self._builder.add_encoded(payloads)
        return self._builder.take(), rejects

    def _scanned_singles(self, payloads: Sequence[bytes]) -> Batch | None:
        if len(payloads) < _WORTH_SCANNING or len(payloads[0]) > _SINGLE_RECORD_BYTES:
            return None
        lines = b"\n".join([*payloads, b""])
        scanned = self._singles.scan(lines, 0) if len(lines) <= limits.RECORD_BYTES else None
        if not scanned or not scanned.fits.all():
            return None
        # A record that holds two lines must not pass for two records.
        return scanned.batch if len(scanned.batch) == len(payloads) else None


def warm_up() -> None:
    """Compile or load the scanners now, rather than at the first records."""
    Decoder().decode([b'{"path":"p","delay_ms":1}'] * _WORTH_SCANNING)
    Decoder().decode([b'{"path":["p"],"delay_ms":[1]}'])
