"""Turns one network's records into state, alerts and dead letters. It knows no event loop."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from pipeline.engine.engine import Engine
from pipeline.engine.state import State
from pipeline.inspection.inspector import Inspector
from pipeline.network.inventory import Inventory
from pipeline.records.batch import Batch
from pipeline.records.decoder import Decoder
from pipeline.records.names import printable
from pipeline.records.times import latest_plausible
from pipeline.runtime import dead_letters
from pipeline.runtime.ledger import Raised
from pipeline.runtime.backend import Record

log = logging.getLogger(__name__)

_MOST_LETTER_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Frozen:
    """The state, and what the records have led to since it was last frozen."""

    state: State
    changed: bool
    idle: float  # seconds from the last usable record to the last poll
    alerts: list[Raised]
    letters: list[bytes]


class Applier:
    """Its methods may take long, and must be called one at a time."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._decoder = engine, Decoder()
        self._inspector = Inspector(lambda _: engine.name, live=True)
        self._alerts: list[Raised] = []
        self._letters: list[bytes] = []
        self._letter_bytes = self._forgotten = 0
        self._changed = True
        self._last_input, self._idle = time.monotonic(), 0.0

    @property
    def has_alerts(self) -> bool:
        return bool(self._alerts)

    @property
    def is_flooded(self) -> bool:
        """Whether the dead letters must go out before more records come, to bound the memory."""
        return self._letter_bytes > _MOST_LETTER_BYTES

    def apply(self, records: Sequence[Record], polled: float, reread_until: dict[str, int]) -> None:
        """One poll, even an empty one. Waiting since it was `polled` does not count as silence."""
        if reread_until:
            for run, reread in _runs(records, reread_until):
                self._apply(run, reread)
        elif records:
            self._apply(records, reread=False)
        self._idle = max(polled - self._last_input, 0.0)
        if alerts := self._engine.note_idle(self._idle, time.time()):
            self._alerts += map(Raised, alerts)
            self._changed = True

    def set_inventory(self, inventory: Inventory) -> None:
        self._alerts += map(Raised, self._engine.set_inventory(inventory))
        self._changed = True

    def freeze(self) -> Frozen:
        state = self._engine.freeze()
        if state.counts["expired"] - self._forgotten > len(state.routes):
            # Most of the routes that the decoder remembers are gone.
            self._decoder, self._forgotten = Decoder(), state.counts["expired"]
        if self._letters:
            name, cause = self._engine.name, printable(self._first_cause)
            log.warning("%s: %d dead letters; the first: %s", name, len(self._letters), cause)
        frozen = Frozen(state, self._changed, self._idle, self._alerts, self._letters)
        self._changed, self._alerts, self._letters, self._letter_bytes = False, [], [], 0
        return frozen

    def _apply(self, records: Sequence[Record], reread: bool) -> None:
        self._changed = True
        batch, rejects = self._decoder.decode([record.value for record in records])
        self._engine.count_rejected(len(rejects))
        for index, cause in rejects:
            self._post(dead_letters.whole_record(self._engine.name, records[index], cause), cause)
        undated = np.isnan(batch.ts)
        if undated.any():
            # Kafka's timestamp is stored with the record, so a rerun reads the same time.
            stamps = np.array([record.timestamp for record in records]) / 1000
            stamps[(stamps <= 0) | (stamps > latest_plausible())] = np.nan
            batch.ts[undated] = stamps[batch.origin[undated]]
        self._inspector.inspect(batch)
        outcome = self._engine.apply(batch)
        self._alerts += [Raised(alert, reread) for alert in outcome.alerts]
        refused = sum(len(samples) for samples, _ in outcome.refused)
        if np.count_nonzero(~batch.is_announcement) > refused:
            self._last_input = time.monotonic()  # unusable records must not hide a silence
        for samples, causes in outcome.refused:
            self._post_refused(records, samples, causes)

    def _post_refused(
        self, records: Sequence[Record], batch: Batch, causes: dict[int, str]
    ) -> None:
        starts = np.flatnonzero(np.diff(batch.origin, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(batch)], strict=True):
            record, cause = records[batch.origin[start]], causes[int(batch.code[start])]
            samples = batch[start:stop]
            for letter in dead_letters.refused_samples(self._engine.name, record, cause, samples):
                self._post(letter, cause)

    def _post(self, letter: bytes, cause: str) -> None:
        if not self._letters:
            self._first_cause = cause
        self._letters.append(letter)
        self._letter_bytes += len(letter)


def _runs(
    records: Sequence[Record], reread_until: dict[str, int]
) -> Iterator[tuple[Sequence[Record], bool]]:
    """The records in order, in runs, and whether each was applied before the fresh start too."""
    until, start = {int(partition): offset for partition, offset in reread_until.items()}, 0
    for reread, run in groupby([r.offset < until.get(r.partition, 0) for r in records]):
        stop = start + len(list(run))
        yield records[start:stop], reread
        start = stop
