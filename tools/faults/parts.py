"""The parts that faults strike: supervised `sak` commands, and the webhook's receiver."""

import json
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from pipeline.arrays import Json
from tools.harness import Process

_STOP_SECONDS = 90


class Command:
    """A `sak` command that can be started again. The logs of all its lives go to one file.

    `started` is what it logs once it must outlast any outage. Before that, one that `may_exit` for
    want of Kafka is started again, as systemd would do.
    """

    def __init__(
        self,
        name: str,
        folder: Path,
        arguments: Sequence[object],
        started: Sequence[str] = (),
        may_exit: bool = False,
    ) -> None:
        self.name, self.log_file = name, folder / f"{name}.log"
        self.exits: list[str] = []
        self._arguments, self._started, self._may_exit = arguments, started, may_exit
        self._lock = threading.RLock()
        self._life: Process | None = None

    def start(self) -> None:
        with self._lock:
            self._life = Process(*self._arguments)

    def stop(self, how: int = signal.SIGKILL) -> None:
        with self._lock:
            self._note_exit()
            life, self._life = self._life, None
        if life:
            try:
                life.process.send_signal(how)
                life.wait(_STOP_SECONDS)
            finally:
                self._bury(life)

    def send_signal(self, number: int) -> None:
        with self._lock:
            if self._life:
                self._life.process.send_signal(number)

    def supervise(self) -> None:
        with self._lock:
            if self._note_exit():
                self.start()

    def type(self, text: str) -> None:
        if life := self._life:
            with suppress(BrokenPipeError):  # `supervise` reports the exit
                life.type(text)

    def new_lines(self) -> list[bytes]:
        with self._lock:
            return self._life.new_lines() if self._life else []

    def has_started(self) -> bool:
        with self._lock:
            log = self._life.log if self._life else ""
        return any(text in log for text in self._started)

    def _note_exit(self) -> bool:
        life = self._life
        if life is None or (code := life.process.poll()) is None:
            return False
        if code != 1 or not self._may_exit or self.has_started():
            self.exits.append(f"{self.name} exited with {code}: {life.log[-300:].strip()}")
        self._life = None
        self._bury(life)
        return True

    def _bury(self, life: Process) -> None:
        with life, self.log_file.open("a") as file:
            print(f"{life.log}--- ended with {life.process.poll()}", file=file)


class Receiver:
    """Keeps the alerts that it accepts. While `failing`, it answers 503."""

    def __init__(self) -> None:
        self.url, self.failing = "", False
        self.alerts: list[Json] = []


@contextmanager
def receiving() -> Iterator[Receiver]:
    receiver = Receiver()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            length, accepted = int(self.headers["Content-Length"]), not receiver.failing
            body = self.rfile.read(length)
            if accepted and len(body) == length:
                receiver.alerts.append(json.loads(body))
            with suppress(ConnectionError):  # the watcher may have been killed
                self.send_response(204 if accepted else 503)
                self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        receiver.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield receiver
        finally:
            server.shutdown()
