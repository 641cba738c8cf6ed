"""The consumer loop of one network: poll, apply, and commit at intervals.

The event loop owes the group a heartbeat, so it only waits. All work that grows with the input or
the network is done in threads.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import orjson

from pipeline.arrays import Json
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.network.inventory import Inventory
from pipeline.records.settings import Settings
from pipeline.records.snapshots import encode_parts
from pipeline.runtime.applier import Applier, Frozen
from pipeline.runtime.status import NetworkStatus
from pipeline.runtime.backend import Commit, Transport
from pipeline.runtime.unlisted import UnlistedWarning
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.tasks import cancel_all
from pipeline.topology.model import Topology

Result = TypeVar("Result")

_POLL_SECONDS = 0.1
_ALERT_DELAY_SECONDS = 1.0  # an alert does not wait for the next snapshot
_FIRST_COMMIT_SECONDS = 10.0

# One for all networks: each busy thread more would make the loop wait longer for the interpreter.
_ENGINE_THREAD = ThreadPoolExecutor(1, "engine")


@dataclass(frozen=True)
class Job:
    """One network, and how to estimate it."""

    name: str
    topology: Topology
    settings: Settings
    every: float
    inventory: Callable[[], Inventory] | None = None  # gives the same object until it changes


class Consumer:
    """One poll is applied while the next is fetched, and while the last commit is written."""

    def __init__(self, job: Job, transport: Transport, status: NetworkStatus) -> None:
        self._job, self._transport, self._status = job, transport, status
        self._snapshots = SnapshotBuilder(job.name)
        self._unlisted = UnlistedWarning(f"{job.name}: ")
        self._applying: asyncio.Future[None] | None = None
        self._committing: asyncio.Task[None] | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Consume until `stop` is set, and then commit once more."""
        saved = await self._transport.restore()
        self._seq, self._ledger = saved.seq, saved.ledger
        self._applier = await asyncio.to_thread(self._applier_from, saved.state)
        self._last_commit = self._rested = time.monotonic()
        # The first commit comes soon, so that any fault in committing shows at once.
        self._due = self._last_commit + min(self._job.every, _FIRST_COMMIT_SECONDS)
        try:
            while not stop.is_set():
                await self._step()
            await self._finish_commit()
            await self._start_commit()
            await self._finish_commit()
        finally:
            await cancel_all([work for work in (self._applying, self._committing) if work])

    def _applier_from(self, stored: bytes | None) -> Applier:
        job, saved = self._job, state.decode(stored) if stored else None
        self._inventory = job.inventory() if job.inventory else None
        return Applier(Engine(job.topology, job.settings, job.name, saved, self._inventory))

    async def _step(self) -> None:
        records = await self._transport.poll(min(_POLL_SECONDS, self._job.every))
        polled = self._status.polled = time.monotonic()
        self._status.records += len(records)
        self._status.lag = self._transport.lag()
        await self._finish_applying()
        if self._job.inventory and (inventory := self._job.inventory()) is not self._inventory:
            self._inventory = inventory
            self._unlisted.reset()
            await _in_turn(partial(self._applier.set_inventory, inventory))
        has_alerts, flooded = self._applier.has_alerts, self._applier.is_flooded
        apply = partial(self._applier.apply, records, polled, self._ledger.reread_until)
        self._applying = _in_turn(apply)
        if self._committing and (flooded or self._committing.done()):
            await self._finish_commit()
        now = time.monotonic()
        urgent = has_alerts and now >= self._last_commit + _ALERT_DELAY_SECONDS
        due = (urgent or now >= self._due) and now >= self._rested
        if not self._committing and (flooded or due):
            await self._start_commit()
        await asyncio.sleep(0)  # polling a full buffer never yields to the heartbeat

    async def _finish_applying(self) -> None:
        if self._applying:
            await self._applying
            self._applying = None

    async def _start_commit(self) -> None:
        """Freeze what is to be committed; the rest happens while polling goes on."""
        # All that was polled is applied, and nothing is polled meanwhile, so these two match.
        await self._finish_applying()
        bookmark, frozen = self._transport.bookmark(), await _in_turn(self._applier.freeze)
        now = self._last_commit = time.monotonic()
        if now >= self._due:
            self._due = max(self._due + self._job.every, now)
        self._seq += 1
        self._committing = asyncio.create_task(self._commit(frozen, bookmark))

    async def _finish_commit(self) -> None:
        if self._committing:
            await self._committing
            self._committing = None

    async def _commit(self, frozen: Frozen, bookmark: Json) -> None:
        def prepare() -> tuple[Json, list[Json], Commit]:
            snapshot = self._snapshots.in_columns(frozen.state, self._seq, frozen.idle)
            snapshot |= {"ts": frozen_at, "gaps": bookmark["gaps"]}
            stored = state.encode(frozen.state) if frozen.changed else None
            alerts = self._ledger.news(frozen.alerts, snapshot, bookmark)
            records = [orjson.dumps(alert) for alert in alerts]
            parts = encode_parts(snapshot)
            head = bookmark | self._ledger.saved()
            return snapshot, alerts, Commit(self._seq, head, stored, parts, records, frozen.letters)

        began, frozen_at = time.monotonic(), time.time()
        snapshot, alerts, commit = await asyncio.to_thread(prepare)
        # Snapshots of a huge network get at most half the time, whatever --every asks for.
        self._rested = 2 * time.monotonic() - began
        await self._transport.commit(commit)
        self._status.snapshot, self._status.published = snapshot, time.monotonic()
        self._status.on_commit(snapshot, alerts)
        self._unlisted.note(snapshot)


def _in_turn(work: Callable[[], Result]) -> asyncio.Future[Result]:
    return asyncio.get_running_loop().run_in_executor(_ENGINE_THREAD, work)
