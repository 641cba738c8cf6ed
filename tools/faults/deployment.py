"""Two senders, two instances and a webhook on a cluster, with rows written all the time."""

import json
import random
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pipeline.arrays import Json
from tools.broker import Cluster
from tools.faults.parts import Command, Receiver, receiving
from tools.harness import Topics, wait_for

INPUTS = ("file", "pipe")  # each measures a steady link of the same name, and troubled ones

_ROW_SECONDS = 0.05
_EPISODE_ROWS, _SLOW_ROWS = 300, range(150, 230)
_ROWS_PER_FILE = 400
_START_SECONDS = 300  # the service's first start compiles its kernels


class Deployment:
    def __init__(self, cluster: Cluster, receiver: Receiver, folder: Path) -> None:
        self.cluster, self.receiver = cluster, receiver
        self.topics = topics = Topics(cluster.address)
        self.delays: dict[str, list[float]] = {name: [] for name in INPUTS}
        self.snapshot: Json = {"links": []}
        self.rotations = 0
        self._file, self._file_began = folder / "probes.jsonl", 0
        self._file.touch()
        self._written = threading.Event()
        self._threads: list[Future[None]] = []

        send = ["send", *topics.flags]
        run = ["run", *topics.flags, "--group", topics.input, "--every=500ms", "--min-duration=1s"]
        watch = ["watch", *topics.flags, "--json", "--webhook", receiver.url]
        watch += ["--webhook-group", topics.alerts]
        in_group = ("standing by", "starting afresh", "resuming after")
        self.follower = Command(
            "file-sender", folder, [*send, "--follow", self._file, "--spool", folder]
        )
        self.piped = Command("pipe-sender", folder, [*send, "-"])
        self.watcher = Command("watcher", folder, watch, ["posting alerts"])
        self.instances = [
            Command("instance-1", folder, [*run, "--instance=one"], in_group),
            Command("instance-2", folder, run, in_group),
        ]
        self.commands = [*self.instances, self.watcher, self.follower, self.piped]

    def link(self, name: str) -> Json:
        """A link, in the latest snapshot that the watcher has shown."""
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
            starting = [*self.instances, self.watcher]
            self.wait(lambda: all(c.has_started() for c in starting), "the start", _START_SECONDS)
            self.wait_for_rows(_START_SECONDS)
            yield

    def _supervise(self, ended: threading.Event) -> None:
        while not ended.wait(0.1):
            for line in self.watcher.new_lines()[-1:]:
                self.snapshot = json.loads(line)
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


@contextmanager
def deployed(cluster: Cluster, folder: Path) -> Iterator[Deployment]:
    with receiving() as receiver:
        deployment = Deployment(cluster, receiver, folder)
        with deployment.running():
            yield deployment
