"""A test network, with a prober on each host, Kafka and `sak run`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.broker import java, temporary_broker
from tools.harness import Topics
from tools.lab.network import MANAGEMENT_ADDRESS, Network
from tools.lab.processes import Processes, wait
from tools.lab.recorder import TOPICS, Recorder
from tools.lab.truth import Truth

PICTURE = r"""
    a --- r1 ------- r3 ======= r4 --- e
         /  \       /  \
        b    `- r2 '    d
                |
                c
"""
UPLINKS = {"a": "r1", "b": "r1", "c": "r2", "d": "r3", "e": "r4"}
CORE = [("r1", "r2"), ("r2", "r3"), ("r1", "r3"), ("r3", "r4"), ("r3", "r4")]

_START_SECONDS = 300  # the service's first start compiles its kernels


@dataclass
class Deployment:
    network: Network
    recorder: Recorder
    processes: Processes
    interval: float
    flows: int

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        return wait(seconds, until, self.recorder.check, self.processes.check)


@contextmanager
def deployed(
    network: Network, folder: Path, interval: float, flows: int, with_inventory: bool = False
) -> Iterator[Deployment]:
    java("kafka.Kafka")  # fetches the jars, while there is still a route out
    with ExitStack() as stack:
        stack.enter_context(network)
        station = stack.enter_context(network.management(network.hosts))
        stack.enter_context(station.entered())
        broker = stack.enter_context(temporary_broker(9092, MANAGEMENT_ADDRESS))
        lab = Deployment(network, Recorder(folder), Processes(folder), interval, flows)
        kafka = f"--bootstrap={broker.address}"

        Truth.of(network, 4).write(folder)
        run = ["run", kafka, "--every=1s"] + [
            f"--inventory={folder}/inventory.csv"
        ] * with_inventory
        lab.processes.start("service", station, *run, unprivileged=False)
        lab.wait(_START_SECONDS, until=lambda: _has_topics(broker.address))
        stack.enter_context(lab.recorder.following(broker.address))
        if not lab.wait(_START_SECONDS, until=lambda: lab.recorder.snapshot):
            raise RuntimeError("the service published no snapshot")

        peers = [f"{host}={network.address(host)}" for host in network.hosts]
        for host in network.hosts:
            flags = [f"--name={host}", f"--interval={interval}s", f"--flows={flows}", kafka]
            lab.processes.start(
                f"prober-{host}", network[host], "probe", *peers, *flags, unprivileged=True
            )
        yield lab


def _has_topics(bootstrap: str) -> bool:
    return set(TOPICS) <= set(Topics(bootstrap).admin(lambda admin: admin.list_topics()))
