"""Two senders, a service and a webhook, with rows written all the time."""

import json
import random
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Protocol

from pipeline.arrays import Json
from tools.broker import Cluster
from tools.faults.parts import Command, Receiver
from tools.harness import wait_for

INPUTS = ("file", "pipe")  # each measures a steady link of the same name, and troubled ones

_ROW_SECONDS = 0.05
_EPISODE_ROWS, _SLOW_ROWS = 300, range(150, 230)
_ROWS_PER_FILE = 400
_START_SECONDS = 300  # the service's first start compiles its kernels


class Service(Protocol):
    """What lies between the senders and the webhook."""

    commands: list[Command]
    send_flags: list[str]

    @property
    def core(self) -> Cluster | Command:
        """What is down in the long outage."""

    def new_snapshot(self) -> Json | None: ...

    def results(self) -> tuple[list[Json], list[Json]]:
        """Its snapshots and its alerts, once the senders have stopped."""


class Deployment:
    def __init__(self, service: Service, receiver: Receiver, folder: Path) -> None:
        self.service, self.receiver = service, receiver
        self.delays: dict[str, list[float]] = {name: [] for name in INPUTS}
        self.snapshot: Json = {"links": []}
        self.rotations = 0
        self._file, self._file_began = folder / "probes.jsonl", 0
        self._file.touch()
        self._written = threading.Event()
        self._threads: list[Future[None]] = []

        send = ["send", *service.send_flags]
        self.follower = Command(
            "file-sender", folder, [*send, "--follow", self._file, "--spool", folder]
        )
        self.piped = Command("pipe-sender", folder, [*send, "-"])
        self.commands = [*service.commands, self.follower, self.piped]

    def link(self, name: str) -> Json:
        """A link, in the latest snapshot that has been seen."""
        unseen = {"samples": 0, "mean": None, "last_seen": 0}
        return next((link for link in self.snapshot["links"] if link["link"] == name), unseen)

    def wait(self, until: Callable[[], object], what: str, seconds: float) -> None:
        def has_come() -> object:
            for thread in self._threads:
                if thread.done():
                    thread.result()
            return until()

        wait_for(has_come, what, seconds)

    def wait_for_rows(self, seconds: float) -> None:
        """Until a snapshot holds a row of each input that is written from now on."""
        now = time.time()
        self.wait(
            lambda: all(self.link(name)["last_seen"] > now for name in INPUTS),
            "a snapshot with new rows",
            seconds,
        )

    def stop_writing(self) -> None:
        self._written.set()
        self._threads[0].result()

    @contextmanager
    def running(self) -> Iterator[None]:
        ended = threading.Event()
        with ThreadPoolExecutor() as threads, ExitStack() as stack:
            for command in self.commands:
                command.start()
                stack.callback(command.stop)
            stack.callback(self._written.set)
            self._threads = [threads.submit(self._write), threads.submit(self._supervise, ended)]
            stack.callback(self._threads[1].result)
            stack.callback(ended.set)
            starting = self.service.commands
            self.wait(lambda: all(c.has_started() for c in starting), "the start", _START_SECONDS)
            self.wait_for_rows(_START_SECONDS)
            yield

    def _supervise(self, ended: threading.Event) -> None:
        while not ended.wait(0.1):
            self.snapshot = self.service.new_snapshot() or self.snapshot
            for command in self.commands:
                command.supervise()

    def _write(self) -> None:
        noise, tick = random.Random(0), 0
        while not self._written.wait(_ROW_SECONDS):
            episode, step = divmod(tick, _EPISODE_ROWS)
            for name, write in zip(INPUTS, (self._append, self.piped.type), strict=True):
                # Each episode has a new link, since one that keeps failing is held as flapping.
                troubled = f"{name}-{episode}", 30 if step in _SLOW_ROWS else 10
                for link, level in ((name, 10), troubled):
                    delay = noise.gauss(level, 0.5)
                    row = {"ts": time.time(), "links": [link], "delay_ms": delay}
                    write(json.dumps(row) + "\n")
                    self.delays.setdefault(link, []).append(delay)
            tick += 1

    def _append(self, row: str) -> None:
        rows = len(self.delays["file"])
        # Rotating away a file that the sender never saw would lose it to any reader.
        seen = self.link("file")["samples"] > self._file_began
        if seen and rows >= self._file_began + _ROWS_PER_FILE:
            self.rotations += 1
            self._file.rename(f"{self._file}-{time.strftime('%Y%m%d%H%M%S')}")
            self._file_began = rows
        with self._file.open("a") as file:
            file.write(row)
