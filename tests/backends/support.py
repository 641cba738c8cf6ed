"""A mesh of probers with one fault, and ways to run the SQLite backend."""

import asyncio
import http.client
import json
import sqlite3
import threading
import time
from contextlib import asynccontextmanager, closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pipeline import Settings, Topology
from pipeline.backends.sqlite.backend import open_backend
from pipeline.kafka.connection import MEASUREMENT_TOPIC
from pipeline.runtime.consumer import Consumer, Job
from pipeline.runtime.status import NetworkStatus
from tests.receivers import get, get_json
from tools.broker import free_port
from tools.harness import Process, wait_for

HOSTS, START = "abcd", 1.7e9
FIRED, ENDED = ("firing", "delay", ["b"]), ("resolved", "delay", ["b"])


def mesh(first, stop, hosts=HOSTS, slow=range(100, 200), skew=0):
    """A round a second through a star, whose link b is 20 ms slower in the `slow` rounds."""
    return [
        {
            "ts": START + second + skew + HOSTS.index(source) / 8,
            "links": [source, target],
            "delay_ms": 4 + second % 3 / 10 + 20 * (second in slow and "b" in (source, target)),
        }
        for second in range(first, stop)
        for source in hosts
        for target in HOSTS.replace(source, "")
    ]


def lines(records):
    return b"\n".join(r if isinstance(r, bytes) else json.dumps(r).encode() for r in records)


def query(folder, text):
    with closing(sqlite3.connect(folder / "sak.db")) as database, database:
        return database.execute(text).fetchall()


async def until(check, seconds=30):
    async with asyncio.timeout(seconds):
        while not check():
            await asyncio.sleep(0.01)


class Loop:
    """The loop on a backend, and what it has committed."""

    def __init__(self, backend, name=MEASUREMENT_TOPIC, every=0.05, **settings):
        self.backend, self.snapshots, self.alerts = backend, [], []
        self.status, self.stop = NetworkStatus(on_commit=self._committed), asyncio.Event()
        job = Job(
            name, Topology(), Settings(**settings), every, history=getattr(backend, "history", None)
        )
        self._task = asyncio.create_task(Consumer(job, backend, self.status).run(self.stop))

    def _committed(self, snapshot, alerts):
        self.snapshots.append(snapshot | {"links": list(snapshot["links"])})
        self.alerts += alerts

    async def until(self, check):
        await until(lambda: (self._task.done() and self._task.result()) or check())

    async def reaches(self, samples):
        await self.until(lambda: self.snapshots and self.snapshots[-1]["samples"] >= samples)
        return self.snapshots[-1]

    async def finish(self):
        self.stop.set()
        await self._task

    async def crash(self):
        self._task.cancel()
        await asyncio.wait([self._task])


@asynccontextmanager
async def running(folder, receivers=(), fresh=None, **options):
    async with open_backend(folder, receivers, fresh) as backend:
        loop = Loop(backend, **options)
        try:
            yield loop
        except BaseException:
            await loop.crash()
            raise
        await loop.finish()


class Server:
    """`sak serve` at one address, which may be started again and again."""

    def __init__(self, folder):
        self.folder, self.address = folder, f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"

    @contextmanager
    def started(self, *flags, every="100ms"):
        where = "--data", self.folder, "--http", self.address
        with Process("serve", *where, "--every", every, *flags) as process:
            process.wait_for_log("the page is at")
            wait_for(lambda: get(f"{self.url}/api/snapshot")[0] == 200, "a snapshot", pause=0.02)
            yield process

    def post(self, records, sender=None, sequence=0):
        """The status, or None if there was no answer."""
        headers = {"Sak-Sender": sender, "Sak-Sequence": str(sequence)} if sender else {}
        try:
            with closing(http.client.HTTPConnection(self.address, timeout=30)) as connection:
                connection.request("POST", "/api/records", lines(records), headers)
                return connection.getresponse().status
        except (OSError, http.client.HTTPException):
            return None

    def get(self, what):
        return get_json(f"{self.url}/api/{what}")

    def reaches(self, samples):
        def reached():
            snapshot = self.get("snapshot")
            return snapshot and snapshot["samples"] >= samples and snapshot

        return wait_for(reached, f"{samples} samples")


@contextmanager
def webhook(seconds=0.0):
    """It notes a post at once, and answers after `seconds`."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            time.sleep(seconds)
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", received
        server.shutdown()
