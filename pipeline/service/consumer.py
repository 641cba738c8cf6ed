"""The consumer loop of one network: poll, apply, and commit at intervals."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import orjson

from pipeline.arrays import Json
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.inspection.inspector import Inspector
from pipeline.records.batch import Batch
from pipeline.records.decoder import Decoder
from pipeline.records.names import printable
from pipeline.records.settings import Settings
from pipeline.records.snapshots import encode_parts
from pipeline.records.times import latest_plausible
from pipeline.service import dead_letters
from pipeline.service.ledger import Raised
from pipeline.service.status import NetworkStatus
from pipeline.service.transport import Commit, Record, Transport
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.tasks import cancel_all
from pipeline.topology.model import Topology

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_ALERT_DELAY_SECONDS = 1.0  # an alert does not wait for the next snapshot
_FIRST_COMMIT_SECONDS = 10.0
_MOST_LETTER_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Job:
    """One network, and how to estimate it."""

    name: str
    topology: Topology
    settings: Settings
    every: float


class Consumer:
    def __init__(self, job: Job, transport: Transport, status: NetworkStatus) -> None:
        self._job, self._transport, self._status = job, transport, status
        self._decoder, self._snapshots = Decoder(), SnapshotBuilder(job.name)
        self._alerts: list[Raised] = []
        self._letters: list[bytes] = []
        self._letter_bytes = self._forgotten = 0
        self._changed = True
        self._committing: asyncio.Task[None] | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Consume until `stop` is set, and then commit once more."""
        saved = await self._transport.restore()
        self._seq, self._ledger = saved.seq, saved.ledger
        self._engine = await asyncio.to_thread(self._engine_from, saved.state)
        self._inspector = await asyncio.to_thread(Inspector, lambda _: self._job.name, live=True)
        self._last_input = self._last_commit = self._rested = time.monotonic()
        # The first commit comes soon, so that any fault in committing shows at once.
        self._due = self._last_commit + min(self._job.every, _FIRST_COMMIT_SECONDS)
        try:
            while not stop.is_set():
                await self._step()
            await self._finish_commit()
            await self._start_commit()
            await self._finish_commit()
        finally:
            if self._committing:
                await cancel_all([self._committing])

    def _engine_from(self, stored: bytes | None) -> Engine:
        job = self._job
        return Engine(
            job.topology, job.settings, job.name, state.decode(stored) if stored else None
        )

    async def _step(self) -> None:
        records = await self._transport.poll(min(_POLL_SECONDS, self._job.every))
        if self._ledger.reread_until:
            is_reread = self._ledger.is_reread
            for reread, run in groupby(records, lambda r: is_reread(r.partition, r.offset)):
                self._apply(list(run), reread)
        elif records:
            self._apply(records)
        now = self._status.polled = time.monotonic()
        self._status.lag = self._transport.lag()
        if alerts := self._engine.note_idle(now - self._last_input, time.time()):
            self._alerts += map(Raised, alerts)
            self._changed = True
        # A flood of bad records waits for its letters to go out, so that memory stays bounded.
        flooded = self._letter_bytes > _MOST_LETTER_BYTES
        if self._committing and (flooded or self._committing.done()):
            await self._finish_commit()
        urgent = self._alerts and now >= self._last_commit + _ALERT_DELAY_SECONDS
        due = (urgent or now >= self._due) and now >= self._rested
        if not self._committing and (flooded or due):
            await self._start_commit()
        await asyncio.sleep(0)  # polling a full buffer never yields to the heartbeat

    def _apply(self, records: Sequence[Record], reread: bool = False) -> None:
        self._changed = True
        self._status.records += len(records)
        batch, rejects = self._decoder.decode([record.value for record in records])
        self._engine.count_rejected(len(rejects))
        for index, cause in rejects:
            self._post(dead_letters.whole_record(self._job.name, records[index], cause), cause)
        undated = np.isnan(batch.ts)
        if undated.any():
            # Kafka's timestamp is stored with the record, so a rerun reads the same time.
            stamps = np.array([record.timestamp for record in records]) / 1000
            stamps[(stamps <= 0) | (stamps > latest_plausible())] = np.nan
            batch.ts[undated] = stamps[batch.origin[undated]]
        self._inspector.inspect(batch)
        outcome = self._engine.apply(batch)
        self._alerts += [Raised(alert, reread) for alert in outcome.alerts]
        if np.count_nonzero(~batch.is_announcement) > sum(
            len(samples) for samples, _ in outcome.refused
        ):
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
            for letter in dead_letters.refused_samples(self._job.name, record, cause, samples):
                self._post(letter, cause)

    def _post(self, letter: bytes, cause: str) -> None:
        if not self._letters:
            self._first_cause = cause
        self._letters.append(letter)
        self._letter_bytes += len(letter)

    async def _start_commit(self) -> None:
        """Freeze what is to be committed; the rest happens while polling goes on."""
        bookmark = self._transport.bookmark()
        frozen = await asyncio.to_thread(self._engine.freeze)
        if frozen.counts["expired"] - self._forgotten > len(frozen.routes):
            # Most of the routes that the decoder remembers are gone.
            self._decoder, self._forgotten = Decoder(), frozen.counts["expired"]
        now = self._last_commit = time.monotonic()
        if now >= self._due:
            self._due = max(self._due + self._job.every, now)
        if self._letters:
            log.warning(
                "%s: %d dead letters; the first: %s",
                self._job.name,
                len(self._letters),
                printable(self._first_cause),
            )
        self._seq += 1
        self._committing = asyncio.create_task(
            self._commit(frozen, bookmark, self._changed, self._alerts, self._letters)
        )
        self._changed, self._alerts, self._letters, self._letter_bytes = False, [], [], 0

    async def _finish_commit(self) -> None:
        if self._committing:
            await self._committing
            self._committing = None

    async def _commit(
        self,
        frozen: state.State,
        bookmark: Json,
        changed: bool,
        raised: list[Raised],
        letters: list[bytes],
    ) -> None:
        def prepare() -> tuple[Json, list[Json], Commit]:
            snapshot = self._snapshots.snapshot(frozen, self._seq, idle)
            snapshot |= {"ts": frozen_at, "gaps": bookmark["gaps"]}
            stored = state.encode(frozen) if changed else None
            alerts = self._ledger.news(raised, snapshot, bookmark)
            records = [orjson.dumps(alert) for alert in alerts]
            parts = encode_parts(snapshot)
            head = bookmark | self._ledger.saved()
            return snapshot, alerts, Commit(self._seq, head, stored, parts, records, letters)

        began = time.monotonic()
        frozen_at = time.time()
        idle = began - self._last_input
        snapshot, alerts, commit = await asyncio.to_thread(prepare)
        # Snapshots of a huge network get at most half the time, whatever --every asks for.
        self._rested = 2 * time.monotonic() - began
        await self._transport.commit(commit)
        self._status.snapshot, self._status.published = snapshot, time.monotonic()
        self._status.on_commit(snapshot, alerts)
