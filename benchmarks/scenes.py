"""Seeded logs of small networks in trouble, and the alerts that they raise.

Times are seconds from the log's start.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from typing import Any, Self

import networkx as nx
import numpy as np

from pipeline import Settings, Topology
from pipeline.arrays import Bools, Floats, Ints, Json
from pipeline.detection.parameters import Parameters
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.records.batch import Batch
from pipeline.records.pairs import Pair

START, MINUTE, HOUR = 1_750_000_000.0, 60, 3600
LOST, UNSENT = np.nan, np.inf

Paths = Mapping[Any, list[str]]  # by name or by pair

ONE = {"p": ["a"]}
TRIANGLE = {"ab": ["a", "b"], "bc": ["b", "c"], "ac": ["a", "c"]}


def fan(leaves: int) -> dict[str, list[str]]:
    return {f"to{n}": ["up", f"leaf{n}"] for n in range(leaves)}


def grid() -> dict[str, list[str]]:
    """Nine routers in a square, with a host on each, and every ordered pair of hosts."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    for index, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = 100 + index**1.5
    paths = {}
    for start, end in permutations(graph, 2):
        walk = nx.shortest_path(graph, start, end, "weight")
        core = ["{}-{}".format(*sorted(hop)) for hop in pairwise(walk)]
        paths[f"h{start}:h{end}"] = [f"h{start}", *core, f"h{end}"]
    return paths


def pings(sources: Sequence[str], targets: Sequence[str]) -> dict[Pair, list[str]]:
    """With no topology: each pair is a direct link."""
    return {Pair(s, t): [f"{s}>{t}"] for s in sources for t in targets if s != t}


GRID = grid()


@dataclass(frozen=True)
class Log:
    paths: Paths
    path: Ints
    t: Floats  # when each probe was sent
    delay: Floats
    stamp: Floats  # the time that its record shows
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        paths: Paths,
        every: float,
        length: float,
        seed: int,
        noise: float = 0.4,
        loss: float = 0.001,
    ) -> Self:
        rng, rounds = np.random.default_rng(seed), int(length / every)
        path = np.tile(np.arange(len(paths)), rounds)
        turn = np.repeat(np.arange(rounds), len(paths))
        t = every * (turn + rng.random(len(paths))[path] + rng.uniform(0, 0.03, len(path)))
        hops = np.array([len(links) for links in paths.values()])[path]
        delay = 10 * hops + rng.gamma(hops, noise)
        delay[rng.random(len(t)) < loss] = LOST
        return cls(paths, path, t, delay, t, rng).in_order(t)

    def in_order(self, arrival: Floats) -> Self:
        return self.rows(np.argsort(arrival, kind="stable"))

    def sticky(self, probes: float) -> Self:
        """The prober stays on a path for this many probes on average."""
        count = len(self.t)
        stays = self.rng.geometric(1 / probes, count)
        chosen = np.repeat(self.rng.integers(count, size=count), stays)[:count]
        path = self.path[chosen]
        hops = np.array([len(links) for links in self.paths.values()])[path]
        return replace(self, path=path, delay=10 * hops + self.rng.gamma(hops, 0.4))

    def rows(self, chosen: Ints | Bools | slice) -> Self:
        columns = ("path", "t", "delay", "stamp")
        return replace(self, **{name: getattr(self, name)[chosen] for name in columns})

    def crossing(self, *links: str) -> Bools:
        return np.array([not set(links).isdisjoint(row) for row in self.paths.values()])[self.path]

    def named(self, wanted: Callable[[Any], object]) -> Bools:
        return np.array([wanted(name) is True for name in self.paths])[self.path]

    def during(self, start: float, end: float = np.inf) -> Bools:
        return (start <= self.t) & (self.t < end)

    def chance(self, share: Floats | float) -> Bools:
        return self.rng.random(len(self.t)) < share

    def levels(self, seconds: float, least: float, most: float) -> Floats:
        """A level that is drawn anew every so many seconds."""
        draws = self.rng.uniform(least, most, int(self.t.max() / seconds) + 1)
        return np.asarray(draws[(self.t // seconds).astype(int)])

    def add(self, where: Bools | bool, extra: Floats | float) -> Self:
        changed = replace(self, delay=self.delay + np.where(where, extra, 0))
        return changed.rows(~(where & np.isinf(extra)))

    def misdate(self, where: Bools, seconds: Floats | float) -> Self:
        return replace(self, stamp=self.stamp + np.where(where, seconds, 0))

    def batch(self) -> Batch:
        return Batch.of(list(self.paths), self.path, self.delay, START + self.stamp)

    def topology(self) -> Topology:
        return Topology({name: row for name, row in self.paths.items() if isinstance(name, str)})

    def story(self, pieces: int = 1, tuned: Parameters | None = None, **settings: Any) -> "Story":
        """The service is restarted between the pieces."""
        chosen, topology, batch = Settings(**settings), self.topology(), self.batch()
        engine, alerts = Engine(topology, chosen, "net", tuned=tuned), []
        for rows in np.array_split(np.arange(len(batch)), pieces):
            alerts += engine.apply(batch[rows]).alerts
            saved = state.decode(state.encode(engine.freeze()))
            engine = Engine(topology, chosen, "net", saved, tuned=tuned)
        return Story(alerts, engine)


class Incident:
    def __init__(self, alerts: list[Json]) -> None:
        self.alerts, self.first, last = alerts, alerts[0], alerts[-1]
        self.kind, self.links = self.first["kind"], self.first["links"]
        self.paths, self.change = self.first.get("paths"), self.first["change"]
        self.fired, self.reason = self.first["ts"] - START, last.get("reason")
        self.ended = last["ts"] - START if self.reason else np.inf
        self.firings = len(alerts) - bool(self.reason)

    def __repr__(self) -> str:
        where = self.links[:4] or (self.paths and self.paths[:4])
        return (
            f"<{self.kind} {where} {self.change:.2f} x{self.firings} "
            f"{self.fired:.0f}-{self.ended:.0f} {self.reason}>"
        )


class Story(list[Incident]):
    """The incidents, in the order that they began."""

    def __init__(self, alerts: list[Json], engine: Engine) -> None:
        by_id: dict[str, list[Json]] = {}
        for alert in alerts:
            by_id.setdefault(alert["id"], []).append(alert)
        super().__init__(map(Incident, by_id.values()))
        self.alerts, self.engine = alerts, engine

    def named(self) -> set[str]:
        return {link for incident in self for link in incident.links}

    def only(self, kind: str, links: list[str] | None = None) -> Incident:
        assert len(self) == 1, self
        assert self[0].kind == kind and links in (None, self[0].links), self
        return self[0]
