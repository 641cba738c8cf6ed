"""`sak run` and `sak send` on a real broker, beside bare aiokafka and Quix Streams."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import orjson

from benchmarks.timing import DATA, log_file, paired, peer, run, seconds, topology_file
from tools.harness import SAK, Process, Topics, wait_for

SINGLES, BATCHED, QUIX = 3_000_000, 10_000_000, 200_000
LOG_RATE = 1000  # samples a second in the simulated logs


def filled(bootstrap: str, rows: int, *flags: object) -> tuple[Topics, float]:
    """A topic holding a log, and the samples a second at which `sak send` put it there."""
    topics = Topics(bootstrap, 1)
    run(*SAK, "send", log_file(rows, ".csv"), *topics.flags, *flags)
    ends = topics.records(topics.input, first=1)[0], topics.records(topics.input, last=1)[-1]
    return topics, rows / ((ends[1].timestamp - ends[0].timestamp) / 1000)


def service_rate(topics: Topics, total: int) -> float:
    """Samples a second between snapshots that were taken while there was a backlog."""
    after = (topics.read(topics.snapshots, last=4) or [{"seq": 0}])[-1]["seq"]
    with topics.service(
        "--topology", topology_file(), "--fresh", time.time(), every="1s"
    ) as service:
        service.wait_for_log("afresh")
        # Seldom, because looking takes time from the service.
        wait_for(lambda: _latest(topics, after) == total, "the backlog to clear", 300, pause=2)
        service.stop()
    busy = [
        s for s in topics.read(topics.snapshots) if s["seq"] > after and 0 < s["samples"] < total
    ]
    return float((busy[-1]["samples"] - busy[0]["samples"]) / (busy[-1]["ts"] - busy[0]["ts"]))


def _latest(topics: Topics, after: int) -> int:
    snapshot = (topics.read(topics.snapshots, last=4) or [{"seq": 0}])[-1]
    return int(snapshot["samples"]) if snapshot["seq"] > after else 0


def peer_rate(module: str, topics: Topics, *arguments: Any) -> float:
    return float(peer(module, topics.bootstrap, topics.input, *arguments).output)


def beside_peers(bootstrap: str) -> Iterator[Sequence[object]]:
    singles, _ = filled(bootstrap, SINGLES, "--batch", 1)
    batches, _ = filled(bootstrap, BATCHED)
    cases: list[dict[str, Callable[[], float]]] = [
        {
            "sak run, one sample a record": partial(service_rate, singles, SINGLES),
            "bare aiokafka loop": partial(peer_rate, "bare", singles, SINGLES),
            "Quix Streams": partial(peer_rate, "quix", singles, QUIX, topology_file()),
        },
        {
            "sak run, 1,000 samples a record": partial(service_rate, batches, BATCHED),
            "bare aiokafka loop, into arrays": partial(peer_rate, "bare", batches, BATCHED),
            "sak send": lambda: filled(bootstrap, BATCHED)[1],
        },
    ]
    for contenders in cases:
        rates, ratios = paired(list(contenders.values()))
        yield from (
            [name, f"{rate:,.0f}", ratio]
            for name, rate, ratio in zip(contenders, rates, ratios, strict=True)
        )


def latency(bootstrap: str) -> Iterator[Sequence[object]]:
    """From when a sample is due to be sent to when `sak watch` has a snapshot with it."""
    for title, batch, rows in (
        ("one sample a record", 1, SINGLES),
        ("batch records", 1000, BATCHED),
    ):
        rate = service_rate(filled(bootstrap, rows, "--batch", batch)[0], rows) / 2
        topics = Topics(bootstrap, 1)
        seen: list[tuple[int, float]] = []
        with (
            topics.service("--topology", topology_file(), every="1s") as service,
            Process("watch", *topics.flags, "--json") as watcher,
        ):
            service.wait_for_log("afresh")
            speed = rate / LOG_RATE
            with Process(
                "send", log_file(rows, ".csv"), *topics.flags, "--speed", speed, "--batch", batch
            ):
                while not seen or seen[-1][0] < rows:
                    time.sleep(0.05)
                    for line in watcher.new_lines():
                        seen.append((orjson.loads(line)["samples"], time.time()))
        start = topics.records(topics.input, first=1)[0].timestamp / 1000
        shown, when = np.array(seen).T
        samples = np.arange(0, rows, 997)
        waits = when[np.searchsorted(shown, samples, "right")] - (start + samples / rate)
        yield [title, f"{rate:,.0f}", *np.quantile(waits, [0.5, 0.99]).tolist()]


def commits(bootstrap: str) -> Iterator[Sequence[object]]:
    """A whole commit, from the freeze until its last record is sent. Links are measured alone."""
    for links in (10**3, 10**4, 10**5, 10**6):
        topics, log = Topics(bootstrap, 1), DATA / "links.csv"
        delays = np.random.default_rng(0).random(links).tolist()
        log.write_text("links,delay_ms\n" + "".join(f"l{n},{ms}\n" for n, ms in enumerate(delays)))
        run(*SAK, "send", log, *topics.flags)
        with topics.service(every="1s") as service:
            topics.snapshot_with(300, samples=links)
            topics.produce([{"links": ["l0"], "delay_ms": 1}])  # so that the state is written again
            snapshot = topics.snapshot_with(300, samples=links + 1)
            service.stop()
            troubles = service.log.count("retrying")
        heads = [r for r in topics.records(topics.state, last=20) if r.key == b"head"]
        head = next(r for r in heads if orjson.loads(r.value)["seq"] == snapshot["seq"])
        with topics.service(every="1s") as service:
            service.wait_for_log("connected")
            restore = seconds(partial(service.wait_for_log, "resuming", 300))
        chunks = orjson.loads(head.value)["chunks"]["count"]
        yield [f"{links:,}", head.timestamp / 1000 - snapshot["ts"], chunks, restore, troubles]
