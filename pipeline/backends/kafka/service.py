"""Runs the networks that the group gives to this process, and starts over after broker trouble."""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pipeline.arrays import Json
from pipeline.backends.kafka import store
from pipeline.backends.kafka.backend import (
    Deployment,
    FencedError,
    dead_letter_topic,
    state_topic,
    take_over,
)
from pipeline.backends.kafka.intake import ReplacedInputError
from pipeline.backends.kafka.topic_checks import require_lasting, warn_of_risks
from pipeline.engine.state import DamagedStateError
from pipeline.errors import InputError, SakError
from pipeline.kafka.clients import BrokerError, admin_client, hide_abandoned_errors
from pipeline.kafka.group import Membership, NameTakenError, join_group
from pipeline.kafka.topics import ensure_topics, partitions_of
from pipeline.records.names import printable
from pipeline.runtime.consumer import Consumer, Job
from pipeline.runtime.status import NetworkStatus, Status
from pipeline.tasks import cancel_all, first_to_finish

log = logging.getLogger(__name__)

_LONGEST_BACKOFF_SECONDS = 8.0
_SHUTDOWN_SECONDS = 60.0  # a lost broker is noticed sooner; this is for a huge last commit
_UNFINISHED = "stopped without a last snapshot; the next owner resumes from the last commit"

Listener = Callable[[Json, list[Json]], None]


class Service:
    def __init__(
        self, deployment: Deployment, jobs: list[Job], status: Status, listener: Listener | None
    ) -> None:
        self._deployment, self._jobs = deployment, {job.name: job for job in jobs}
        self._status, self._listener = status, listener
        self._reached = self._checked = False
        self._failures = 0
        self._topics = _topics(deployment, jobs)

    async def run(self, stop: asyncio.Event) -> None:
        hide_abandoned_errors()
        await first_to_finish(self._keep_running(stop), self._limit_shutdown(stop))

    async def _keep_running(self, stop: asyncio.Event) -> None:
        while True:
            try:
                await self._session(stop)
                return
            except NameTakenError as error:
                # Taking the name back would throw the other out in turn, for ever.
                log.error(
                    "%s %s, and each needs its own; this one goes on without a name",
                    *(error, self._deployment.instance),
                )
                self._deployment = replace(self._deployment, instance=None)
                self._status.trouble = str(error)
            except BrokerError as error:
                if not self._reached:
                    raise
                self._note_trouble(error)
            # Joining again, and not just restarting the producer, avoids fencing a successor.
            backoff = min(0.25 * 2 ** min(self._failures, 10), _LONGEST_BACKOFF_SECONDS)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), backoff * random.uniform(0.5, 1))
            if stop.is_set():
                raise BrokerError(_UNFINISHED)

    async def _limit_shutdown(self, stop: asyncio.Event) -> None:
        await stop.wait()
        began = time.monotonic()
        while time.monotonic() - began < (3 if self._failures else _SHUTDOWN_SECONDS):
            await asyncio.sleep(0.1)
        raise BrokerError(_UNFINISHED)

    async def _session(self, stop: asyncio.Event) -> None:
        deployment = self._deployment
        async with admin_client(deployment.connection) as admin:
            await ensure_topics(admin, self._topics)
            self._reached = True
            if not self._checked:
                await warn_of_risks(admin, self._topics, [state_topic(name) for name in self._jobs])
                self._checked = True
            async with join_group(
                deployment.connection, deployment.group, list(self._jobs), deployment.instance
            ) as membership:
                await first_to_finish(
                    self._lead(admin, membership, stop), self._watch_broker(admin)
                )

    async def _lead(self, admin: Any, membership: Membership, stop: asyncio.Event) -> None:
        """Keep one consumer running for each network that the group assigns."""
        owners: dict[str, tuple[asyncio.Task[None], asyncio.Event]] = {}
        standing_by = False
        try:
            while not stop.is_set():
                for name in membership.owned.keys() - owners.keys():
                    finish = asyncio.Event()
                    owners[name] = asyncio.create_task(self._own(name, admin, finish)), finish
                for name, (task, _) in list(owners.items()):
                    if name not in membership.owned:
                        # No last commit: the successor may have read the state already.
                        log.info("%s: handed over to another instance", name)
                        await cancel_all([task])
                        del owners[name]
                        self._status.stopped.pop(name, None)
                    elif task.done():
                        task.result()
                if membership.joined and not owners and not standing_by:
                    log.info("standing by in the group %s", self._deployment.group)
                    self._note_recovery()
                standing_by = membership.joined and not owners
                await first_to_finish(membership.keep_alive(), stop.wait())
            for _, finish in owners.values():
                finish.set()
            await asyncio.gather(*(task for task, _ in owners.values()))
        except FencedError:
            await membership.await_heartbeat()  # the group may know the cause
            raise
        finally:
            self._status.stopped.clear()
            await cancel_all([task for task, _ in owners.values()])

    async def _own(self, name: str, admin: Any, finish: asyncio.Event) -> None:
        """A fault that needs a person stops this network, and the process with the last one."""
        try:
            await self._consume(name, admin, finish)
        except BrokerError:
            raise
        except SakError as error:
            if self._status.stopped.keys() | {name} == self._jobs.keys():
                raise
            self._status.stopped[name] = f"{name} is stopped: {printable(str(error))}"
            log.error("%s", self._status.stopped[name])
            if not self._status.networks:  # no commit will come to show it
                self._note_recovery()

    async def _consume(self, name: str, admin: Any, finish: asyncio.Event) -> None:
        afresh = f"to discard the state and start afresh, add --fresh {name}=NAME with a new NAME"
        status = self._status.networks[name] = NetworkStatus(on_commit=self._committed)
        try:
            await require_lasting(admin, state_topic(name))
            async with take_over(self._deployment, name, admin) as backend:
                # After trouble, only a commit shows that it is over.
                if not self._failures:
                    self._note_recovery()
                status.stall = lambda: backend.intake.stall
                consumer = Consumer(self._jobs[name], backend, status)
                await first_to_finish(consumer.run(finish), backend.watch_topics())
        except DamagedStateError as error:
            where = state_topic(name)
            raise SakError(f"the saved state in {where} is damaged: {error}; {afresh}") from None
        except ReplacedInputError as error:
            raise SakError(f"{error}; {afresh}") from None
        except InputError as error:
            raise InputError(f"{name}: {error}; {afresh}") from None
        finally:
            del self._status.networks[name]

    async def _watch_broker(self, admin: Any) -> None:
        """A standby fetches nothing, so it has to ask in order to notice a lost broker."""
        while True:
            await asyncio.sleep(5)
            if not self._status.networks:
                await partitions_of(admin, next(iter(self._jobs)))

    def _committed(self, snapshot: Json, alerts: list[Json]) -> None:
        self._note_recovery()
        if self._listener:
            self._listener(snapshot, alerts)

    def _note_trouble(self, error: BrokerError) -> None:
        if not self._failures:
            log.warning("%s; retrying", error)
        self._status.trouble = str(error)
        self._failures += 1

    def _note_recovery(self) -> None:
        if self._failures:
            log.info("recovered after %d attempts", self._failures)
        self._status.trouble, self._failures = None, 0


def _topics(deployment: Deployment, jobs: list[Job]) -> dict[str, dict[str, str]]:
    """Every topic that the service uses, with the configuration to create it with."""
    plain = [deployment.snapshot_topic, deployment.alert_topic]
    plain += [name for job in jobs for name in (job.name, dead_letter_topic(job.name))]
    compacted = [state_topic(job.name) for job in jobs]
    for name, uses in Counter(plain + compacted).items():
        if uses > 1:
            raise InputError(f"the topic {name} cannot serve two purposes")
    return {name: {} for name in plain} | dict.fromkeys(compacted, store.CONFIG)
