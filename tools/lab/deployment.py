"""The lab's network, with a prober on each host, Kafka and `sak run`."""

import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tools.broker import java, temporary_broker
from tools.harness import SAK, Topics
from tools.lab.namespace import Namespace
from tools.lab.network import MANAGEMENT_ADDRESS, Network
from tools.lab.recorder import TOPICS, Recorder

PICTURE = r"""
    a --- r1 ------- r3 ======= r4 --- e
         /  \       /  \
        b    `- r2 '    d
                |
                c
"""
UPLINKS = {"a": "r1", "b": "r1", "c": "r2", "d": "r3", "e": "r4"}
CORE = [("r1", "r2"), ("r2", "r3"), ("r1", "r3"), ("r3", "r4"), ("r3", "r4")]

_POLL_SECONDS = 0.1
_START_SECONDS = 300  # the service's first start compiles its kernels


@dataclass
class Deployment:
    network: Network
    recorder: Recorder
    folder: Path
    interval: float
    flows: int
    processes: dict[str, subprocess.Popen[bytes]] = field(default_factory=dict)

    def start(self, name: str, where: Namespace, *arguments: str, unprivileged: bool) -> None:
        settings = {key: value for key, value in os.environ.items() if not key.startswith("SAK_")}
        with self._log(name).open("wb") as log:
            self.processes[name] = where.start(
                [*SAK, *arguments], unprivileged=unprivileged, stdout=log, stderr=log, env=settings
            )

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Whether it came true in time. Raises if any part of the lab has stopped."""
        give_up = time.monotonic() + seconds
        while not until():
            self.recorder.check()
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise RuntimeError(f"{name} has stopped:\n{self._log(name).read_text()}")
            if time.monotonic() > give_up:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def _log(self, name: str) -> Path:
        return self.folder / f"{name}.log"


@contextmanager
def deployed(folder: Path, interval: float, flows: int) -> Iterator[Deployment]:
    java("kafka.Kafka")  # fetches the jars, while there is still a route out
    with ExitStack() as stack:
        network = stack.enter_context(Network([*UPLINKS.items(), *CORE]))
        station = stack.enter_context(network.management(UPLINKS))
        stack.enter_context(station.entered())
        broker = stack.enter_context(temporary_broker(9092, MANAGEMENT_ADDRESS))
        lab = Deployment(network, Recorder(folder), folder, interval, flows)
        kafka = f"--bootstrap={broker.address}"

        lab.start("service", station, "run", kafka, "--every=1s", unprivileged=False)
        lab.wait(_START_SECONDS, until=lambda: _has_topics(broker.address))
        stack.enter_context(lab.recorder.following(broker.address))
        if not lab.wait(_START_SECONDS, until=lambda: lab.recorder.snapshot):
            raise RuntimeError("the service published no snapshot")

        for host in UPLINKS:
            peers = [f"{peer}={network.address(peer)}" for peer in UPLINKS if peer != host]
            flags = [f"--name={host}", f"--interval={interval}s", f"--flows={flows}", kafka]
            lab.start(f"prober-{host}", network[host], "probe", *peers, *flags, unprivileged=True)
        yield lab


def _has_topics(bootstrap: str) -> bool:
    return set(TOPICS) <= set(Topics(bootstrap).admin(lambda admin: admin.list_topics()))
