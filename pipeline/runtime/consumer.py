"""The loop of one network: poll, apply, and commit at intervals.

The event loop owes Kafka a heartbeat and browsers an answer, so it only waits. All work that
grows with the input or the network is done in threads.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar

from pipeline.arrays import Json
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.errors import InputError
from pipeline.network.inventory import Inventory
from pipeline.records.settings import Settings
from pipeline.runtime.applier import Applier, Frozen
from pipeline.runtime.backend import Backend, Commit, Item, Saved
from pipeline.runtime.status import NetworkStatus
from pipeline.runtime.unlisted import UnlistedWarning
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.tasks import cancel_all
from pipeline.topology.model import Topology

if TYPE_CHECKING:
    from pipeline.history.history import History

Result = TypeVar("Result")

_POLL_SECONDS = 0.1
_ALERT_DELAY_SECONDS = 1.0  # an alert does not wait for the next snapshot
_USUAL_SHARE, _URGENT_SHARE = 0.2, 0.5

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
    is_named: bool = True  # whether messages say which network they are about
    first_commit: float = 10.0  # seconds at most, so that any fault in committing shows soon
    history: "History | None" = None


class Consumer(Generic[Item]):
    """One poll is applied while the next is fetched, and while the last commit is written."""

    def __init__(self, job: Job, backend: Backend[Item], status: NetworkStatus) -> None:
        self._job, self._backend, self._status = job, backend, status
        self._snapshots = SnapshotBuilder(job.name)
        self._unlisted = UnlistedWarning(f"{job.name}: " * job.is_named)
        self._applying: asyncio.Future[None] | None = None
        self._committing: asyncio.Task[None] | None = None
        self._costs = deque([0.0], maxlen=2)  # the lesser counts, since a first one may compile
        self._last_alerts = -math.inf

    async def run(self, stop: asyncio.Event) -> None:
        """Consume until `stop` is set, and then commit once more."""
        saved = await self._backend.restore()
        self._ledger = saved.ledger
        await _in_turn(partial(self._load, saved))
        self._last_commit = time.monotonic()
        self._due = self._last_commit + min(self._job.every, self._job.first_commit)
        try:
            while not stop.is_set():
                await self._step()
            await self._finish_commit()
            await self._start_commit()
            await self._finish_commit()
            self._unlisted.say(self._status.snapshot or {})
        except InputError:  # what came before the input went wrong still counts
            await self._finish_applying()
            raise
        finally:
            await cancel_all([work for work in (self._applying, self._committing) if work])

    def _load(self, saved: Saved) -> None:
        job, loaded = self._job, state.decode(saved.state) if saved.state else None
        self._inventory = job.inventory() if job.inventory else None
        recorder = job.history.recorder() if job.history else None
        engine = Engine(
            job.topology, job.settings, job.name, loaded, self._inventory, observer=recorder
        )
        self._applier = Applier(engine, saved.seq, saved.idle, recorder)
        self._feeder = self._backend.feeder(self._applier, saved.ledger)

    async def _step(self) -> None:
        records = await self._backend.poll(min(_POLL_SECONDS, self._job.every))
        polled = self._status.polled = time.monotonic()
        self._status.lag = self._backend.lag()
        await self._finish_applying()
        self._status.records = self._feeder.records
        if self._job.inventory and (inventory := self._job.inventory()) is not self._inventory:
            self._inventory = inventory
            self._unlisted.reset()
            await _in_turn(partial(self._applier.set_inventory, inventory))
        has_alerts = self._applier.has_alerts
        flooded = self._applier.is_flooded or self._backend.needs_commit
        self._applying = _in_turn(partial(self._feeder.feed, records, polled))
        if self._committing and (flooded or self._committing.done()):
            await self._finish_commit()
        if not self._committing and (flooded or self._is_due(has_alerts)):
            await self._start_commit()
        await asyncio.sleep(0)  # polling a full buffer never yields to the heartbeat

    def _is_due(self, has_alerts: bool) -> bool:
        """Commits of a huge network get a share of the time, whatever --every asks for."""
        now = time.monotonic()
        since, cost = now - self._last_commit, min(self._costs)
        is_urgent = has_alerts and since >= _ALERT_DELAY_SECONDS
        is_urgent &= now - self._last_alerts >= cost / _URGENT_SHARE
        is_usual = now >= self._due and since >= cost / _USUAL_SHARE
        return self._backend.wants_commits and (is_urgent or is_usual)

    async def _finish_applying(self) -> None:
        if self._applying:
            await self._applying
            self._applying = None

    async def _start_commit(self) -> None:
        """Freeze what is to be committed; the rest happens while polling goes on."""
        # All that was polled is applied, and nothing is polled meanwhile, so these two match.
        await self._finish_applying()
        self._status.records = self._feeder.records
        bookmark, frozen = self._backend.bookmark(), await _in_turn(self._applier.freeze)
        now = self._last_commit = time.monotonic()
        if frozen.alerts:
            self._last_alerts = now
        if now >= self._due:
            self._due = max(self._due + self._job.every, now)
        self._committing = asyncio.create_task(self._commit(frozen, bookmark))

    async def _finish_commit(self) -> None:
        if self._committing:
            await self._committing
            self._committing = None

    async def _commit(self, frozen: Frozen, bookmark: Json) -> None:
        def prepare() -> Commit:
            snapshot = self._snapshots.in_columns(frozen.state, frozen.seq, frozen.idle)
            snapshot = self._backend.stamped(snapshot, bookmark, frozen_at)
            is_stored = frozen.changed and self._backend.keeps_state
            stored = state.encode(frozen.state) if is_stored else None
            alerts = self._ledger.news(frozen.alerts, snapshot, bookmark)
            head = bookmark | self._ledger.saved()
            return Commit(head, stored, snapshot, alerts, frozen.letters, frozen.history)

        frozen_at, began = time.time(), time.monotonic()
        commit = await asyncio.to_thread(prepare)
        self._costs.append(time.monotonic() - began)
        await self._backend.commit(commit)
        if self._job.history and not self._backend.keeps_history:
            await asyncio.to_thread(self._job.history.commit, commit.history, commit.alerts)
        self._status.snapshot, self._status.published = commit.snapshot, time.monotonic()
        self._status.on_commit(commit.snapshot, commit.alerts)
        self._unlisted.note(commit.snapshot)


def _in_turn(work: Callable[[], Result]) -> asyncio.Future[Result]:
    return asyncio.get_running_loop().run_in_executor(_ENGINE_THREAD, work)
