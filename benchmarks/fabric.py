"""Silent drops in a fat tree: `python -m benchmarks.fabric`.

Each direction of a cable drops each packet by itself, at a small rate of its own if it is good and
at a larger one if it has failed. Hosts probe random other hosts, each flow once a second.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from benchmarks.report import print_table
from benchmarks.scenes import START
from pipeline import Settings, Topology
from pipeline.arrays import Floats, Json
from pipeline.engine.engine import Engine
from pipeline.network.names import ends_in, one_way
from pipeline.records.batch import Batch

CALM_SECONDS, SEEDS = 100, 4
HEADER = ["scenario", "faults", "precision", "recall", "incidents", "per fault", "median s to name"]


class Size(NamedTuple):
    pods: int = 8
    hosts_per_rack: int = 4
    flows_per_host: int = 32


@dataclass(frozen=True)
class Scenario:
    fails: Literal["links", "switches", "nothing"]
    drop: tuple[float, float]  # the range of a failed link's rate
    seconds: int
    min_loss: float
    background: float = 1e-4  # a good link drops up to this
    share: float = 1.0  # of a failed switch's links


SCENARIOS = {
    "grey links, 0.2-1%": Scenario("links", (0.002, 0.01), 400, 0.002),
    "grey links, 0.2-2%, noisy": Scenario("links", (0.002, 0.02), 400, 0.002, 1e-3),
    "lossy links, 2-20%, noisy": Scenario("links", (0.02, 0.2), 100, 0.01, 1e-3),
    "sick switches, 2-20% on all links": Scenario("switches", (0.02, 0.2), 100, 0.01),
    "sick switches, 2-20% on half": Scenario("switches", (0.02, 0.2), 100, 0.01, share=0.5),
    "dead switches": Scenario("switches", (1, 1), 20, 0.05),
    "healthy, noisy": Scenario("nothing", (0, 0), 400, 0.002, 1e-3),
}


class Result(NamedTuple):
    faults: set[str]  # links or switches
    named: dict[str, float]  # all that any alert blamed, with the seconds from the faults' start
    incidents: int

    @property
    def right(self) -> set[str]:
        """A link of a failed switch is no false blame, but does not count as finding the switch."""
        return {name for name in self.named if self.faults & {name, *(ends_in(name) or ())}}

    @property
    def waits(self) -> list[float]:
        return [self.named[fault] for fault in self.faults if self.named.get(fault, -1) >= 0]


def fat_tree(size: Size, rng: np.random.Generator) -> Topology:
    half = size.pods // 2
    hosts = list(np.ndindex(size.pods, half, size.hosts_per_rack))

    def way_up(host: int, plane: int, core: int) -> list[str]:
        pod, rack, _ = hosts[host]
        return [f"host{host}", f"rack{pod}-{rack}", f"spine{pod}-{plane}", f"core{plane}-{core}"]

    paths: dict[str, list[str]] = {}
    for source in range(len(hosts)):
        for step in rng.choice(len(hosts) - 1, size.flows_per_host, replace=False).tolist():
            target, (plane, core) = (source + 1 + step) % len(hosts), rng.integers(half, size=2)
            up, down = way_up(source, plane, core), way_up(target, plane, core)
            walk = [node for node in up if node not in down]
            walk += down[len(walk) :: -1]
            paths[f"flow{len(paths)}"] = [one_way(*hop) for hop in pairwise(walk)]
    return Topology(paths)


def probes(
    topology: Topology, drop: Floats, seconds: range, rng: np.random.Generator
) -> Iterator[Batch]:
    routing, names = topology.matrix(), list(topology.paths)
    arrives = np.exp(routing @ np.log((1 - drop).clip(1e-300)))
    base = 0.04 * (routing @ np.ones(len(drop)))
    order = np.random.default_rng(0).permutation(len(names))  # each flow keeps its phase
    for first in seconds[::10]:
        path = np.tile(order, min(10, seconds.stop - first))
        delay = base[path] + rng.uniform(0, 0.03, len(path))
        delay[rng.random(len(path)) >= arrives[path]] = np.nan
        yield Batch.of(names, path, delay, START + first + np.arange(len(path)) / len(names))


def failures(
    scenario: Scenario, links: list[str], seed: int, rng: np.random.Generator
) -> tuple[set[str], list[int]]:
    """The faults and the links that drop for them: 1, 3, 5 or 7 links, or 1 or 2 switches."""
    if scenario.fails == "nothing":
        return set(), []
    if scenario.fails == "links":
        failed = rng.choice(len(links), 1 + 2 * (seed % 4), replace=False).tolist()
        return {links[link] for link in failed}, failed
    ends = [ends_in(link) or () for link in links]
    switches = sorted({end for pair in ends for end in pair if not end.startswith("host")})
    faults, failed = rng.choice(switches, 1 + seed % 2, replace=False).tolist(), []
    for switch in faults:
        own = [link for link, pair in enumerate(ends) if switch in pair]
        failed += rng.choice(own, round(scenario.share * len(own)), replace=False).tolist()
    return set(faults), failed


def run(scenario: Scenario, size: Size, seed: int) -> Result:
    rng = np.random.default_rng(seed)
    topology = fat_tree(size, rng)
    faults, failed = failures(scenario, list(topology.links), seed, rng)
    calm = rng.uniform(0, scenario.background, len(topology.links))
    troubled = calm.copy()
    troubled[failed] = rng.uniform(*scenario.drop, len(failed))

    engine = Engine(topology, Settings(min_loss=scenario.min_loss), "fabric")
    alerts: list[Json] = []
    for drop, seconds in (calm, range(-CALM_SECONDS, 0)), (troubled, range(scenario.seconds)):
        for batch in probes(topology, drop, seconds, rng):
            alerts += engine.apply(batch).alerts
    named: dict[str, float] = {}
    for alert in alerts:
        for name in [alert["device"]] if alert.get("device") else alert["links"]:
            named.setdefault(name, alert["ts"] - START)
    return Result(faults, named, len({alert["id"] for alert in alerts}))


def summary(results: Sequence[Result]) -> list[object]:
    def ratio(part: int, whole: int) -> float | str:
        return part / whole if whole else "-"

    faults, incidents = sum(len(r.faults) for r in results), sum(r.incidents for r in results)
    precision = ratio(sum(len(r.right) for r in results), sum(len(r.named) for r in results))
    waits = [wait for result in results for wait in result.waits]
    recall, wait = ratio(len(waits), faults), f"{median(waits):.0f}" if waits else "-"
    return [faults, precision, recall, incidents, ratio(incidents, faults), wait]


def main() -> None:
    size = Size()
    flows = len(fat_tree(size, np.random.default_rng(0)).paths)
    rows = (
        [name, *summary([run(scenario, size, seed) for seed in range(SEEDS)])]
        for name, scenario in SCENARIOS.items()
    )
    title = f"{size.pods} pods, {flows:,} flows, {SEEDS} seeds. Noisy links drop up to 0.1% each"
    print_table(title, HEADER, rows)


if __name__ == "__main__":
    main()
