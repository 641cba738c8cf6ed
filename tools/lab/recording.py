"""A prober on each host of a test network, writing its records to a file. It needs no Kafka."""

import json
import subprocess
from itertools import pairwise
from pathlib import Path

from pipeline.arrays import Json
from tools.harness import SAK
from tools.lab.network import Network
from tools.lab.processes import Processes, without_settings
from tools.lab.truth import Joined, Truth


class Recording:
    """Fills a new folder with HOST.jsonl for each host, graph.txt and inventory.csv."""

    def __init__(
        self, network: Network, version: int, folder: Path, interval: float, flows: int
    ) -> None:
        folder.mkdir()
        self.folder, self.truth = folder, Truth.of(network, version)
        self.truth.write(folder)
        self.processes = Processes(folder)
        self._files = [folder / f"{host}.jsonl" for host in network.hosts]
        self._all_flows = len(network.hosts) * (len(network.hosts) - 1) * flows
        self._bytes_read = dict.fromkeys(self._files, 0)
        self._announcements: dict[tuple[str, str, int], Json] = {}
        peers = [f"{host}={network.address(host, version)}" for host in network.hosts]
        for host, file in zip(network.hosts, self._files, strict=True):
            flags = [f"--name={host}", f"--interval={interval}s", f"--flows={flows}"]
            with file.open("wb") as records:
                self.processes.start(
                    host, network[host], "probe", *peers, *flags, unprivileged=True, output=records
                )

    def cables_crossed(self) -> set[Joined]:
        """By the latest routes. Empty until every hop of every flow has answered."""
        self._catch_up()
        latest = self._announcements.values()
        unsure = any(any(each["silent"]) or "assumed" in each for each in latest)
        if unsure or len(latest) < self._all_flows:
            return set()
        routes = (
            [each["source"], *(self.truth.ports[hop].device for hop in each["way_out"])]
            for each in latest
        )
        steps = {frozenset(step) for route in routes for step in pairwise(route)}
        return steps & self.truth.graph  # a step within a subnet is no cable

    def replay(self, inventory: bool) -> list[Json]:
        """A snapshot for each second."""
        flags = [f"--inventory={self.folder / 'inventory.csv'}"] if inventory else []
        command = [*SAK, "replay", "--json", "--every=1s", *flags, *map(str, self._files)]
        done = subprocess.run(command, capture_output=True, text=True, env=without_settings())
        if done.returncode:
            raise RuntimeError(f"`sak replay` failed:\n{done.stderr}")
        return [json.loads(line) for line in done.stdout.splitlines()]

    def _catch_up(self) -> None:
        for path in self._files:
            with path.open("rb") as file:
                file.seek(self._bytes_read[path])
                whole_lines = file.read().split(b"\n")[:-1]
            self._bytes_read[path] += sum(len(line) + 1 for line in whole_lines)
            for record in (json.loads(line) for line in whole_lines if b'"way_out"' in line):
                flow = record["source"], record["target"], record.get("flow", 0)
                self._announcements[flow] = record
