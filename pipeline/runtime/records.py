"""What the backends share that carry JSON records, each at an offset."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Json
from pipeline.inspection.inspector import Inspector
from pipeline.records.batch import Batch
from pipeline.records.decoder import Decoder
from pipeline.records.times import latest_plausible
from pipeline.runtime import dead_letters
from pipeline.runtime.applier import Applier
from pipeline.runtime.dead_letters import Record
from pipeline.runtime.ledger import AlertLedger


class PlainRecord(NamedTuple):
    partition: int
    offset: int
    timestamp: int
    value: bytes | None


class RecordBackend:
    """Its bookmark also has `gaps`, the offsets that were lost."""

    keeps_state = wants_commits = True
    keeps_history = False

    @property
    def needs_commit(self) -> bool:
        return False

    def feeder(self, applier: Applier, ledger: AlertLedger) -> "RecordFeeder":
        return RecordFeeder(applier, ledger)

    def stamped(self, snapshot: Json, bookmark: Json, now: float) -> Json:
        return snapshot | {"ts": now, "gaps": bookmark["gaps"]}


class RecordFeeder:
    """A record that cannot be used becomes a dead letter."""

    def __init__(self, applier: Applier, ledger: AlertLedger) -> None:
        self._applier, self._engine, self._ledger = applier, applier.engine, ledger
        self._inspector = Inspector(lambda _: self._engine.name, live=True)
        self._decoder = Decoder()
        self.records = self._forgotten = 0

    def feed(self, items: Sequence[Record], polled: float) -> None:
        self.records += len(items)
        for run, reread in _runs(items, self._ledger.reread_until):
            self._apply(run, reread)
        self._applier.note_idle(polled)
        expired = self._engine.counts["expired"]
        if expired - self._forgotten > len(self._engine.network.routes):
            # Most of the routes that the decoder remembers are gone.
            self._decoder, self._forgotten = Decoder(), expired

    def _apply(self, records: Sequence[Record], reread: bool) -> None:
        batch, rejects = self._decoder.decode([record.value for record in records])
        self._engine.count_rejected(len(rejects))
        for index, cause in rejects:
            letter = dead_letters.whole_record(self._engine.name, records[index], cause)
            self._applier.post(letter, cause)
        undated = np.isnan(batch.ts)
        if undated.any():
            # The time of arrival is stored with the record, so a rerun reads the same.
            stamps = np.array([record.timestamp for record in records]) / 1000
            stamps[(stamps <= 0) | (stamps > latest_plausible())] = np.nan
            batch.ts[undated] = stamps[batch.origin[undated]]
        self._inspector.inspect(batch)
        for samples, causes in self._applier.apply(batch, lambda _: reread).refused:
            self._post_refused(records, samples, causes)

    def _post_refused(
        self, records: Sequence[Record], batch: Batch, causes: dict[int, str]
    ) -> None:
        starts = np.flatnonzero(np.diff(batch.origin, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(batch)], strict=True):
            record, cause = records[batch.origin[start]], causes[int(batch.code[start])]
            samples = batch[start:stop]
            for letter in dead_letters.refused_samples(self._engine.name, record, cause, samples):
                self._applier.post(letter, cause)


def _runs(
    records: Sequence[Record], reread_until: dict[str, int]
) -> Iterator[tuple[Sequence[Record], bool]]:
    """The records in order, in runs, and whether each was applied before the fresh start too."""
    if records and not reread_until:
        yield records, False
        return
    until, start = {int(partition): offset for partition, offset in reread_until.items()}, 0
    for reread, run in groupby([r.offset < until.get(r.partition, 0) for r in records]):
        stop = start + len(list(run))
        yield records[start:stop], reread
        start = stop
