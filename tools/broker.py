"""Real Apache Kafka on loopback, from its Maven artifacts. `make kafka` and the tests use it."""

import base64
import fcntl
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from argparse import ArgumentParser
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

_POM = Path(__file__).with_name("pom.xml")
_JARS = _POM.parent.parent / ".cache" / "kafka"
_START_SECONDS = 300  # for a very busy machine
# Less memory and less compiling, so that three nodes start quickly on a small machine.
_LIGHT_JVM = ("-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


def missing_tool() -> str | None:
    """Why no broker can be started here, if none can."""
    if not shutil.which("java"):
        return "Java is not installed"
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < 17:
        return "Kafka needs Java 17 or later"
    return None if _JARS.is_dir() or shutil.which("mvn") else "Maven is not installed"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _fetch_jars() -> None:
    with _POM.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # several test workers may get here together
        if not _JARS.is_dir():
            partial = _JARS.with_suffix(".partial")
            fetch = ["dependency:copy-dependencies", "-DincludeScope=runtime"]
            maven = ["mvn", "-q", "-B", "-f", str(_POM), *fetch, f"-DoutputDirectory={partial}"]
            subprocess.run(maven, check=True)
            partial.rename(_JARS)


def java(main: str, *arguments: str, light: bool = False) -> list[str]:
    """The command line for one of Kafka's main classes, fetching the jars on first use."""
    _fetch_jars()
    quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
    return [
        "java",
        *(_LIGHT_JVM if light else ["-Xmx1G"]),
        quiet,
        "-cp",
        f"{_JARS}/*",
        main,
        *arguments,
    ]


@dataclass(frozen=True)
class _Quorum:
    """What the nodes of one cluster agree on: its id, and each node's controller port."""

    ports: Sequence[int]
    cluster: str = field(
        default_factory=lambda: base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
    )


class Broker:
    """One node that keeps its data in `folder`, so it can be stopped and started again."""

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        listeners: Sequence[str] = (),
        settings: Mapping[str, str] | None = None,
        format_options: Sequence[str] = (),
        host: str = "127.0.0.1",
        quorum: _Quorum | None = None,
        node: int = 1,
    ) -> None:
        quorum = quorum or _Quorum([free_port()])
        nodes, controller = len(quorum.ports), quorum.ports[node - 1]
        voters = [f"{n}@127.0.0.1:{voter}" for n, voter in enumerate(quorum.ports, 1)]
        self.node, self.port, self._light = node, port or free_port(), nodes > 1
        self.host, self.address = host, f"{host}:{self.port}"
        self._config, self._log = folder / "server.properties", folder / "broker.log"
        self.data = folder / "data"
        self._process: subprocess.Popen[bytes] | None = None
        public = ",".join([f"PLAINTEXT://{self.address}", *listeners])
        properties = {
            "process.roles": "broker,controller",
            "node.id": str(node),
            "controller.quorum.voters": ",".join(voters),
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{public},CONTROLLER://127.0.0.1:{controller}",
            "advertised.listeners": public,
            "listener.security.protocol.map": ",".join(
                ["CONTROLLER:PLAINTEXT", *(f"{p}:{p}" for p in ("PLAINTEXT", "SSL", "SASL_SSL"))]
            ),
            "log.dirs": str(self.data),
            "default.replication.factor": str(nodes),
            "min.insync.replicas": str(nodes // 2 + 1),
            "offsets.topic.replication.factor": str(nodes),
            "offsets.topic.num.partitions": "1",
            "transaction.state.log.replication.factor": str(nodes),
            "transaction.state.log.min.isr": str(nodes // 2 + 1),
            "transaction.state.log.num.partitions": "1",
            "share.coordinator.state.topic.replication.factor": "1",
            "share.coordinator.state.topic.min.isr": "1",
            "group.initial.rebalance.delay.ms": "0",
            **(settings or {}),
        }
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        options = [f"--cluster-id={quorum.cluster}", "-c", str(self._config), *format_options]
        command = java("kafka.tools.StorageTool", "format", *options, light=True)
        subprocess.run(command, check=True, capture_output=True)

    def start(self) -> None:
        self.launch()
        self.wait_until_listening()

    def launch(self) -> None:
        """Start without waiting. A node of a cluster listens only once most of them run."""
        if self._listening():
            raise RuntimeError(f"something is already listening on {self.address}")
        with self._log.open("ab") as log:
            command = java("kafka.Kafka", str(self._config), light=self._light)
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def wait_until_listening(self) -> None:
        assert self._process
        give_up = time.monotonic() + _START_SECONDS
        while not self._listening():
            if self._process.poll() is not None or time.monotonic() > give_up:
                self.stop()
                raise RuntimeError(f"Kafka did not start:\n{self._log.read_text()[-3000:]}")
            time.sleep(0.1)

    def stop(self, how: int = signal.SIGKILL) -> None:
        if self._process:
            self._process.send_signal(how)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(60)
            self._process.kill()
            self._process.wait()

    def send_signal(self, number: int) -> None:
        """SIGSTOP makes a hung broker, which accepts connections and never answers."""
        assert self._process
        self._process.send_signal(number)

    def _listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((self.host, self.port)) == 0


@contextmanager
def temporary_broker(port: int | None = None, host: str = "127.0.0.1") -> Iterator[Broker]:
    with tempfile.TemporaryDirectory(prefix="sak-kafka-") as folder:
        broker = Broker(Path(folder), port, host=host)
        try:
            broker.start()
            yield broker
        finally:
            broker.stop()


class Cluster:
    """Three nodes. Each topic has three replicas, and a write needs two of them."""

    def __init__(self, folder: Path, settings: Mapping[str, str] | None = None) -> None:
        quorum = _Quorum([free_port() for _ in range(3)])
        # As docs/service.md advises. A commit can wait this long for a hung broker.
        settings = {"request.timeout.ms": "10000", **(settings or {})}
        java("kafka.Kafka")  # fetches the jars once, before the threads need them

        def format_node(node: int) -> Broker:
            home = folder / f"broker-{node}"
            home.mkdir()
            return Broker(home, settings=settings, quorum=quorum, node=node)

        with ThreadPoolExecutor() as threads:
            self.brokers = list(threads.map(format_node, (1, 2, 3)))
        self.address = ",".join(broker.address for broker in self.brokers)

    def start(self) -> None:
        for broker in self.brokers:
            broker.launch()
        for broker in self.brokers:
            broker.wait_until_listening()

    def stop(self) -> None:
        for broker in self.brokers:
            broker.stop()


@contextmanager
def temporary_cluster(settings: Mapping[str, str] | None = None) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(prefix="sak-kafka-") as folder:
        cluster = Cluster(Path(folder), settings)
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


def main() -> None:
    ArgumentParser(prog="python -m tools.broker", description=__doc__).parse_args()
    if reason := missing_tool():
        sys.exit(reason)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), temporary_broker(9092) as broker:
            print(
                f"Kafka is on {broker.address}. Ctrl-C stops it and deletes its data.", flush=True
            )
            signal.pause()
    except RuntimeError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
