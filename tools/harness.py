"""Drives `sak` processes and reads topics with plain aiokafka, for tests and benchmarks."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

SAK = [sys.executable, "-m", "pipeline"]
Result = TypeVar("Result")


def wait_for(
    check: Callable[[], Result | None], what: str, seconds: float = 60, pause: float = 0.1
) -> Result:
    give_up = time.monotonic() + seconds
    while not (result := check()):
        if time.monotonic() > give_up:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(pause)
    return result


class Process:
    """A `sak` command in the background. Leaving the block kills it."""

    def __init__(self, *arguments: object, env: dict[str, str] | None = None) -> None:
        self._read = 0
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [*SAK, *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=err,
                env=os.environ | (env or {}),
            )

    @property
    def output(self) -> str:
        return self._out.read_text()

    @property
    def log(self) -> str:
        return self._err.read_text()

    def new_lines(self) -> list[bytes]:
        """The whole lines of output since the last call."""
        with self._out.open("rb") as out:
            out.seek(self._read)
            lines = [line for line in out if line.endswith(b"\n")]
        self._read += sum(map(len, lines))
        return lines

    def type(self, text: str) -> None:
        assert self.process.stdin
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()

    def end_input(self) -> None:
        assert self.process.stdin
        self.process.stdin.close()
        self.process.stdin = None  # or leaving the block would flush it

    def wait_for_log(self, text: str, seconds: float = 60) -> None:
        wait_for(lambda: text in self.log or self.process.poll() is not None, repr(text), seconds)
        if text not in self.log:
            raise RuntimeError(f"exited without saying {text!r}:\n{self.log}")

    def wait(self, seconds: float = 60) -> int:
        return self.process.wait(seconds)

    def stop(self, how: int = signal.SIGTERM) -> int:
        self.process.send_signal(how)
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.process.kill()
        self.process.communicate()
        if failure:
            print(self.log, file=sys.stderr)
        self._folder.cleanup()


class Topics:
    """One network's topics, under names that no other run uses."""

    def __init__(self, bootstrap: str, partitions: int | None = None) -> None:
        self.bootstrap, self.input = bootstrap, f"t{uuid.uuid4().hex[:12]}"
        self.snapshots, self.alerts = f"{self.input}.snapshots", f"{self.input}.alerts"
        self.state, self.dead = f"{self.input}.state", f"{self.input}.dead"
        self.flags = ["--bootstrap", bootstrap, "--topic", self.input]
        self.flags += ["--snapshot-topic", self.snapshots, "--alert-topic", self.alerts]
        self._service: Process | None = None
        if partitions:
            names = (self.snapshots, self.alerts, self.dead)
            topics = [NewTopic(self.input, partitions, 1), *(NewTopic(n, 1, 1) for n in names)]
            self.admin(lambda admin: admin.create_topics(topics))

    def service(self, *flags: object, every: str = "200ms") -> Process:
        self._service = Process("run", *self.flags, "--group", self.input, "--every", every, *flags)
        return self._service

    def admin(self, action: Callable[[Any], Any]) -> Any:
        async def act() -> Any:
            admin = AIOKafkaAdminClient(bootstrap_servers=self.bootstrap)
            await admin.start()
            try:
                return await action(admin)
            finally:
                await admin.close()

        return asyncio.run(act())

    def produce(
        self,
        values: Iterable[Any],
        topic: str | None = None,
        codec: str | None = None,
        **where: Any,
    ) -> None:
        """Bytes and None go as they are; anything else goes as JSON."""

        async def produce() -> None:
            async with AIOKafkaProducer(
                bootstrap_servers=self.bootstrap, compression_type=codec, enable_idempotence=True
            ) as producer:
                sent = []
                for value in values:
                    raw = value is None or isinstance(value, bytes)
                    payload = value if raw else json.dumps(value).encode()
                    sent.append(await producer.send(topic or self.input, payload, **where))
                await asyncio.gather(*sent)

        asyncio.run(produce())

    def records(self, topic: str, last: int | None = None, first: int | None = None) -> list[Any]:
        """What a `read_committed` reader sees in partition 0, or at either end of it."""

        async def read() -> list[Any]:
            partition, records = TopicPartition(topic, 0), []
            async with AIOKafkaConsumer(
                bootstrap_servers=self.bootstrap,
                isolation_level="read_committed",
                auto_offset_reset="earliest",
                fetch_max_wait_ms=10,
            ) as consumer:
                if topic not in await consumer.topics():
                    return []
                consumer.assign([partition])
                end = (await consumer.end_offsets([partition]))[partition]
                if last:
                    consumer.seek(partition, max(end - last, 0))
                while await consumer.position(partition) < min(end, first or end):
                    records += (await consumer.getmany(timeout_ms=20)).get(partition, [])
            return records

        return asyncio.run(read())

    def read(self, topic: str, last: int | None = None) -> list[Any]:
        return [json.loads(record.value) for record in self.records(topic, last)]

    def snapshot_with(self, seconds: float = 60, **least: int) -> Any:
        """Wait for a snapshot whose counters have reached these values."""

        def latest() -> Any:
            if self._service and self._service.process.poll() in (1, 2):
                raise RuntimeError("the service has failed")
            found = self.read(self.snapshots, last=8)[-1:]
            return found and all(found[0][name] >= n for name, n in least.items()) and found[0]

        return wait_for(latest, f"a snapshot with {least}", seconds)
