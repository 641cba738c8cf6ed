"""The service under steady load with changing routes: `python -m benchmarks.soak [MINUTES]`."""

import sys
import time
import urllib.request
from collections.abc import Iterator, Sequence

import numpy as np
import orjson
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.report import print_table
from tools.broker import free_port, temporary_broker
from tools.harness import Topics

SAMPLES_A_SECOND, LIVE_ROUTES, NEW_ROUTES_A_SECOND = 50_000, 2000, 20
PINGS_A_SECOND, LIVE_PAIRS, NEW_PAIRS_A_SECOND, REROUTES_A_SECOND = 10_000, 500, 5, 10


def named_routes(second: int, rng: np.random.Generator) -> Iterator[bytes]:
    """Each route has a link of its own, and two that it shares."""
    now = time.time()
    for _ in range(SAMPLES_A_SECOND // 1000):
        routes = second * NEW_ROUTES_A_SECOND + rng.integers(LIVE_ROUTES, size=1000)
        links = [[f"access{r % 50}", f"core{r % 7}", f"edge{r}"] for r in routes.tolist()]
        delays = (10 + routes % 50 + rng.exponential(1, 1000)).round(3).tolist()
        yield orjson.dumps({"ts": [now] * 1000, "links": links, "delay_ms": delays})


def announced_routes(second: int, rng: np.random.Generator) -> Iterator[bytes]:
    """Pairs come and go. Each moves now and then to a route with a link never seen before."""
    now, live = time.time(), second * NEW_PAIRS_A_SECOND + np.arange(LIVE_PAIRS)
    new = live if second == 1 else live[-NEW_PAIRS_A_SECOND:]
    for pair in [*new.tolist(), *rng.choice(live, REROUTES_A_SECOND).tolist()]:
        ends = {"source": f"site{pair % 20}", "target": f"host{pair}.example"}
        links = [f"uplink{pair % 20}", f"transit{pair}-{second}", f"last{pair}"]
        yield orjson.dumps({"ts": now, **ends, "way_out" if pair % 2 else "route": links})
    for _ in range(PINGS_A_SECOND // 1000):
        pairs = rng.choice(live, 1000)
        yield orjson.dumps(
            {
                "ts": [now] * 1000,
                "source": [f"site{pair % 20}" for pair in pairs],
                "target": [f"host{pair}.example" for pair in pairs],
                "delay_ms": (10 + pairs % 20 + rng.exponential(1, 1000)).round(3).tolist(),
            }
        )


def metrics(address: str) -> dict[str, float]:
    with urllib.request.urlopen(f"http://{address}/metrics", timeout=10) as reply:
        families = text_string_to_metric_families(reply.read().decode())
        return {sample.name: sample.value for family in families for sample in family.samples}


def soak(minutes: int) -> Iterator[Sequence[object]]:
    address, rng = f"127.0.0.1:{free_port()}", np.random.default_rng(0)
    with temporary_broker() as broker:
        topics = Topics(broker.address, 1)
        with topics.service(
            "--expire", "1m", "--http", address, "--max-series", 0, every="5s"
        ) as service:
            service.wait_for_log("afresh")
            began, lag = time.monotonic(), 0.0
            for second in range(1, 60 * minutes + 1):
                topics.produce([*named_routes(second, rng), *announced_routes(second, rng)])
                time.sleep(max(began + second - time.monotonic(), 0))
                seen = metrics(address)
                lag = max(lag, seen["sak_consumer_lag_records"])
                if second % 60 == 0:
                    megabytes = round(seen["process_resident_memory_bytes"] / 2**20)
                    samples, links = int(seen["sak_samples_total"]), int(seen["sak_links"])
                    rejected = int(seen["sak_rejected_total"])
                    yield [
                        second // 60,
                        f"{samples:,}",
                        rejected,
                        f"{links:,}",
                        megabytes,
                        int(lag),
                    ]
                    lag = 0


if __name__ == "__main__":
    header = ["minute", "samples", "rejected", "links", "MB", "most lag, records"]
    print_table("Soak", header, soak(int(sys.argv[1]) if sys.argv[1:] else 15))
