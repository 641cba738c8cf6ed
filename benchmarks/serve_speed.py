"""`sak serve` with 200 senders, in a folder that already holds a month.

The senders are hosts on 20 leaves under 4 spines. Each probes 50 others with 2 flows, five times a
second, and posts a batch a second. They run on the same machine, from bodies made beforehand.
"""

import asyncio
import gzip
import os
import signal
import sqlite3
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import aiohttp
import numpy as np
import orjson

from tools.broker import free_port
from tools.harness import Process

HEADER = ["what", "figure", "load average"]
_SENDERS, _PEERS, _FLOWS, _ROUNDS = 200, 50, 2, 5
_A_ROUND = _SENDERS * _PEERS * _FLOWS
_SECONDS, _MONTH, _MONTH_STEP, _ALERTS = 30, 30 * 86_400, 4 * 3600, 10_000

Bodies = list[list[bytes]]  # for each sender


def _probes(host: int) -> list[tuple[int, int]]:
    peers = ((host + 1 + 3 * step) % _SENDERS for step in range(_PEERS))
    return [(peer, flow) for peer in peers for flow in range(_FLOWS)]


def _announcements(host: int, ts: float) -> bytes:
    records = []
    for peer, flow in _probes(host):
        spine, leaves = (host + peer + flow) % 4, {host // 10, peer // 10}
        up = [f"leaf{leaf}--spine{spine}" for leaf in leaves if len(leaves) > 1]
        route = [f"h{host}--leaf{host // 10}", *up, f"h{peer}--leaf{peer // 10}"]
        pair = {"source": f"h{host}", "target": f"h{peer}", "flow": flow}
        records.append(orjson.dumps({"ts": ts, **pair, "route": route}))
    return gzip.compress(b"\n".join(records))


def _batch(host: int, start: float, rounds: int, slow: int | None = None) -> bytes:
    peers, flows = zip(*_probes(host) * rounds, strict=True)
    noise = np.random.default_rng([host, int(start)]).exponential(0.05, len(peers))
    delays = 1 + noise + [20 * (slow in (host, peer)) for peer in peers]
    record = {
        "ts": (start + np.arange(len(peers)) / len(peers)).round(6),
        "source": [f"h{host}"] * len(peers),
        "target": [f"h{peer}" for peer in peers],
        "flow": flows,
        "delay_ms": delays.round(3),
    }
    return gzip.compress(orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY), 1)


def _live(start: float) -> Bodies:
    seconds = range(_SECONDS)
    return [[_batch(host, start + n, _ROUNDS) for n in seconds] for host in range(_SENDERS)]


class _Client:
    def __init__(self, address: str) -> None:
        self._url, self._sequence = f"http://{address}", 0

    async def send(self, bodies: Bodies, period: float = 0.0) -> list[float]:
        """The seconds that each answer took."""
        waits, began = [], time.monotonic()

        async def sender(session: aiohttp.ClientSession, host: int) -> None:
            for turn, body in enumerate(bodies[host]):
                await asyncio.sleep(began + (turn + host / _SENDERS) * period - time.monotonic())
                self._sequence += 1
                headers = {"Sak-Sender": f"h{host}", "Sak-Sequence": str(self._sequence)}
                headers["Content-Encoding"], asked = "gzip", time.monotonic()
                while True:
                    url = f"{self._url}/api/records"
                    async with session.post(url, data=body, headers=headers) as reply:
                        if reply.status not in (429, 503):
                            reply.raise_for_status()
                            break
                    await asyncio.sleep(1)
                waits.append(time.monotonic() - asked)

        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
            await asyncio.gather(*(sender(session, host) for host in range(_SENDERS)))
        return waits

    async def wait_for(self, samples: int) -> None:
        """Until a snapshot with this many is served."""
        async with asyncio.timeout(300), aiohttp.ClientSession() as session:
            while True:
                try:
                    async with session.get(f"{self._url}/api/snapshot") as reply:
                        if reply.ok and orjson.loads(await reply.read())["samples"] >= samples:
                            return
                except aiohttp.ClientConnectionError:
                    pass
                await asyncio.sleep(0.1)


def _copy_alerts(folder: Path) -> int:
    """A far worse month than the records make."""
    with closing(sqlite3.connect(folder / "sak.db")) as database, database:
        rows = database.execute("SELECT stored, incident, firing, alert FROM alerts").fetchall()
        copies = rows * (_ALERTS // len(rows))
        database.executemany("INSERT INTO alerts VALUES (NULL, ?, ?, ?, ?)", copies)
    return len(rows) + len(copies)


def _row(what: str, figure: str) -> Sequence[object]:
    return what, figure, os.getloadavg()[0]


def figures() -> Iterator[Sequence[object]]:
    address, now = f"127.0.0.1:{free_port()}", time.time()
    client, hosts, in_a_run = _Client(address), range(_SENDERS), _A_ROUND * _ROUNDS * _SECONDS
    with tempfile.TemporaryDirectory() as folder:
        command = "serve", "--data", folder, "--http", address
        with Process(*command) as server:
            asyncio.run(client.wait_for(0))
            asyncio.run(client.send([[_announcements(host, now - _MONTH)] for host in hosts]))
            samples = 0
            for turn, ago in enumerate(range(_MONTH, 0, -_MONTH_STEP)):
                slow = turn // 20 if turn % 20 >= 15 else None
                asyncio.run(client.send([[_batch(host, now - ago, 1, slow)] for host in hosts]))
                samples += _A_ROUND
            asyncio.run(client.wait_for(samples))

            bodies = _live(now)
            began, waits = time.monotonic(), asyncio.run(client.send(bodies, period=1))
            sent = time.monotonic()
            asyncio.run(client.wait_for(samples := samples + in_a_run))
            yield _row("paced: samples a second", f"{in_a_run / (sent - began):,.0f}")
            middle, slowest = np.percentile(waits, [50, 99]) * 1000
            yield _row("paced: answer, median and 99%", f"{middle:.0f} ms, {slowest:.0f} ms")
            yield _row("paced: last one in a snapshot after", f"{time.monotonic() - sent:.1f} s")

            bodies, began = _live(now + _SECONDS), time.monotonic()
            asyncio.run(client.send(bodies))
            asyncio.run(client.wait_for(samples := samples + in_a_run))
            rate = in_a_run / (time.monotonic() - began)
            yield _row("flat out: samples a second, up to their snapshot", f"{rate:,.0f}")
            asyncio.run(client.send([each[:5] for each in _live(now + 2 * _SECONDS)]))
            server.stop(signal.SIGKILL)
        alerts = _copy_alerts(Path(folder))
        size = sum(path.stat().st_size for path in Path(folder).iterdir()) / 2**20
        for after in "SIGKILL", "SIGTERM":
            began = time.monotonic()
            with Process(*command) as server:
                asyncio.run(client.wait_for(samples))
                yield _row(f"ready after {after}", f"{time.monotonic() - began:.1f} s")
                server.stop()
        yield _row("the folder", f"{size:.0f} MB, {alerts:,} alerts")
