"""`sak replay` on a bad day, beside the same log with no trouble in it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import orjson
import polars as pl

from benchmarks import networks
from benchmarks.timing import DATA, paired, run
from pipeline.arrays import Floats, Ints
from tools.harness import SAK

HEADER = ["trouble", "rows", "calm, s", "troubled, s", "ratio", "alert records"]


@dataclass(frozen=True)
class Log:
    """Each route is probed once a second, on average."""

    routes: list[list[str]]
    route: Ints
    seconds: Floats

    @classmethod
    def of(cls, routes: list[list[str]], seconds: int, in_turn: bool = True) -> "Log":
        count, rng = len(routes) * seconds, np.random.default_rng(0)
        route = np.arange(count) % len(routes) if in_turn else rng.integers(len(routes), size=count)
        return cls(routes, route, np.arange(count) / len(routes))

    @property
    def progress(self) -> Floats:
        return self.seconds / float(self.seconds[-1])

    def write(self, name: str, extra: Floats | float) -> Path:
        noise = np.random.default_rng(1).exponential(0.5, len(self.route))
        links = pl.Series(["|".join(route) for route in self.routes]).gather(self.route)
        columns = {"ts": 1.7e9 + self.seconds, "links": links, "delay_ms": 10 + noise + extra}
        pl.DataFrame(columns).fill_nan(None).write_csv(DATA / name, float_precision=4)
        return DATA / name


def storm(log: Log, rise: float = 20.0) -> Floats:
    return np.where((log.progress > 0.4) & (log.progress < 0.75), rise, 0.0)


def outage(log: Log) -> Floats:
    return storm(log, np.nan)


def one_link_ramps(log: Log) -> Floats:
    crosses = np.array([log.routes[0][0] in route for route in log.routes])
    return np.asarray(crosses[log.route] * 50 * log.progress)


def every_link_ramps(log: Log) -> Floats:
    return np.asarray(np.array(list(map(len, log.routes)))[log.route] * 30 * log.progress)


def _cases() -> Iterator[tuple[str, Log, Callable[[Log], Floats]]]:
    def alone(count: int) -> Log:
        return Log.of([[f"link-{n}"] for n in range(count)], 150)

    yield "4,000 links rise together", alone(4000), storm
    yield "40,000 links rise together", alone(40_000), storm
    yield "4,000 links die together", alone(4000), outage
    cables = [[f"in-{n}", f"out-{n}"] for n in range(2000)]
    yield "4,000 links rise, as cables probed at random", Log.of(cables, 150, False), storm
    triangle = [["a", "b"], ["b", "c"], ["a", "c"]]
    yield "a ramp on one link of three", Log.of(triangle, 300_000), one_link_ramps
    caida = Log.of(
        [list(row) for row in networks.load("caida").topology.paths.values()], 600, False
    )
    yield "a ramp on one link of CAIDA", caida, one_link_ramps
    yield "a ramp on all 502 links of CAIDA", caida, every_link_ramps


def beside_calm() -> Iterator[Sequence[object]]:
    DATA.mkdir(parents=True, exist_ok=True)
    alerts = DATA / "storm-alerts.jsonl"

    def replay(file: Path, rows: int) -> float:
        usage = run(*SAK, "replay", file, "--json", "--alerts", alerts)
        snapshot = orjson.loads(usage.output)
        if snapshot["samples"] + snapshot["lost"] != rows:
            raise RuntimeError(f"replay did not apply every row of {file}")
        return usage.seconds

    for title, log, trouble in _cases():
        files, rows = (
            (log.write("calm.csv", 0.0), log.write("storm.csv", trouble(log))),
            len(log.route),
        )
        (calm, troubled), (_, share) = paired([partial(replay, file, rows) for file in files], 3)
        yield [title, f"{rows:,}", calm, troubled, 1 / share, alerts.read_bytes().count(b"\n")]
