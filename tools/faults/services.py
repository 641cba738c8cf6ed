"""The two services that faults are tried on."""

import json
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from pipeline.arrays import Json
from tools.broker import Cluster, free_port
from tools.faults.parts import Command
from tools.harness import Topics, wait_for

_PACE = ["--every=500ms", "--min-duration=1s"]


class OnKafka:
    """An owner, a standby and a watcher."""

    def __init__(self, cluster: Cluster, webhook: str, folder: Path) -> None:
        self.core = cluster
        self.topics = topics = Topics(cluster.address)
        self.send_flags = topics.flags
        run = ["run", *topics.flags, "--group", topics.input, *_PACE]
        watch = ["watch", *topics.flags, "--json", "--webhook", webhook]
        watch += ["--webhook-group", topics.alerts]
        in_group = ("standing by", "starting afresh", "resuming after")
        self._watcher = Command("watcher", folder, watch, ["posting alerts"], may_exit=True)
        self._instances = [
            Command("instance-1", folder, [*run, "--instance=one"], in_group, may_exit=True),
            Command("instance-2", folder, run, in_group, may_exit=True),
        ]
        self.commands = [*self._instances, self._watcher]

    def new_snapshot(self) -> Json | None:
        lines = self._watcher.new_lines()
        return json.loads(lines[-1]) if lines else None

    def results(self) -> tuple[list[Json], list[Json]]:
        """As plain aiokafka reads them."""
        for instance in self._instances:
            instance.stop()
        return self.topics.read(self.topics.snapshots), self.topics.read(self.topics.alerts)


class Served:
    """`sak serve`. It keeps only its latest snapshot, so the snapshots are those that were seen."""

    def __init__(self, webhook: str, folder: Path) -> None:
        self._address = f"127.0.0.1:{free_port()}"
        self.send_flags = ["--to", f"http://{self._address}"]
        serve = ["serve", "--data", folder / "data", "--http", self._address, "--webhook", webhook]
        self.core = Command("server", folder, [*serve, *_PACE], ["the page is at"])
        self.commands = [self.core]
        self._seen: list[Json] = []

    def new_snapshot(self) -> Json | None:
        snapshot: Json | None = self._get("snapshot")
        if snapshot and [snapshot["seq"]] != [each["seq"] for each in self._seen[-1:]]:
            self._seen.append(snapshot)
        return snapshot

    def results(self) -> tuple[list[Json], list[Json]]:
        return list(self._seen), wait_for(lambda: self._get("alerts"), "the alerts")

    def _get(self, what: str) -> Any:
        connection = HTTPConnection(self._address, timeout=1)
        with suppress(OSError, HTTPException), closing(connection):
            connection.request("GET", f"/api/{what}")
            reply = connection.getresponse()
            return json.load(reply) if reply.status == 200 else None
        return None
