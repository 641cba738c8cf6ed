"""Seeded logs of small networks in trouble, and the alerts that they raise.

Times are seconds from the log's start. DETECTION_SEEDS=10 tries each test on more seeds.
"""

import os
from dataclasses import dataclass, replace
from itertools import pairwise, permutations

import networkx as nx
import numpy as np
import pytest

from pipeline import Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.records.batch import Batch
from pipeline.records.pairs import Pair

START, MINUTE, HOUR = 1_750_000_000.0, 60, 3600
LOST, UNSENT = np.nan, np.inf
seeded = pytest.mark.parametrize("seed", range(int(os.environ.get("DETECTION_SEEDS", 1))))

ONE = {"p": ["a"]}
TRIANGLE = {"ab": ["a", "b"], "bc": ["b", "c"], "ac": ["a", "c"]}


def fan(leaves):
    return {f"to{n}": ["up", f"leaf{n}"] for n in range(leaves)}


def grid():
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


def pings(sources, targets):
    """With no topology: each pair is a direct link."""
    return {Pair(s, t): [f"{s}>{t}"] for s in sources for t in targets if s != t}


GRID = grid()


@dataclass(frozen=True)
class Log:
    paths: dict
    path: np.ndarray
    t: np.ndarray  # when each probe was sent
    delay: np.ndarray
    stamp: np.ndarray  # the time that its record shows
    rng: np.random.Generator

    @classmethod
    def of(cls, paths, every, length, seed, noise=0.4, loss=0.001):
        rng, rounds = np.random.default_rng(seed), int(length / every)
        path = np.tile(np.arange(len(paths)), rounds)
        turn = np.repeat(np.arange(rounds), len(paths))
        t = every * (turn + rng.random(len(paths))[path] + rng.uniform(0, 0.03, len(path)))
        hops = np.array([len(links) for links in paths.values()])[path]
        delay = 10 * hops + rng.gamma(hops, noise)
        delay[rng.random(len(t)) < loss] = LOST
        return cls(paths, path, t, delay, t, rng).in_order(t)

    def in_order(self, arrival):
        return self.rows(np.argsort(arrival, kind="stable"))

    def sticky(self, probes):
        """The prober stays on a path for this many probes on average."""
        count = len(self.t)
        stays = self.rng.geometric(1 / probes, count)
        chosen = np.repeat(self.rng.integers(count, size=count), stays)[:count]
        path = self.path[chosen]
        hops = np.array([len(links) for links in self.paths.values()])[path]
        return replace(self, path=path, delay=10 * hops + self.rng.gamma(hops, 0.4))

    def rows(self, chosen):
        columns = ("path", "t", "delay", "stamp")
        return replace(self, **{name: getattr(self, name)[chosen] for name in columns})

    def crossing(self, *links):
        return np.array([not set(links).isdisjoint(row) for row in self.paths.values()])[self.path]

    def named(self, wanted):
        return np.array([wanted(name) is True for name in self.paths])[self.path]

    def during(self, start, end=np.inf):
        return (start <= self.t) & (self.t < end)

    def chance(self, share):
        return self.rng.random(len(self.t)) < share

    def levels(self, seconds, least, most):
        """A level that is drawn anew every so many seconds."""
        draws = self.rng.uniform(least, most, int(self.t.max() / seconds) + 1)
        return draws[(self.t // seconds).astype(int)]

    def add(self, where, extra):
        changed = replace(self, delay=self.delay + np.where(where, extra, 0))
        return changed.rows(~(where & np.isinf(extra)))

    def misdate(self, where, seconds):
        return replace(self, stamp=self.stamp + np.where(where, seconds, 0))

    def batch(self):
        return Batch.of(list(self.paths), self.path, self.delay, START + self.stamp)

    def topology(self):
        return Topology({name: row for name, row in self.paths.items() if isinstance(name, str)})

    def story(self, pieces=1, **settings):
        """The service is restarted between the pieces."""
        chosen, topology, batch = Settings(**settings), self.topology(), self.batch()
        engine, alerts = Engine(topology, chosen, "net"), []
        for rows in np.array_split(np.arange(len(batch)), pieces):
            alerts += engine.apply(batch[rows]).alerts
            engine = Engine(topology, chosen, "net", state.decode(state.encode(engine.freeze())))
        return Story(alerts, engine)


class Incident:
    def __init__(self, alerts):
        self.alerts, self.first, last = alerts, alerts[0], alerts[-1]
        self.kind, self.links = self.first["kind"], self.first["links"]
        self.paths, self.change = self.first.get("paths"), self.first["change"]
        self.fired, self.reason = self.first["ts"] - START, last.get("reason")
        self.ended = last["ts"] - START if self.reason else np.inf
        self.firings = len(alerts) - bool(self.reason)

    def __repr__(self):
        where = self.links[:4] or (self.paths and self.paths[:4])
        return (
            f"<{self.kind} {where} {self.change:.2f} x{self.firings} "
            f"{self.fired:.0f}-{self.ended:.0f} {self.reason}>"
        )


class Story(list):
    """The incidents, in the order that they began."""

    def __init__(self, alerts, engine):
        by_id = {}
        for alert in alerts:
            by_id.setdefault(alert["id"], []).append(alert)
        super().__init__(map(Incident, by_id.values()))
        self.alerts, self.engine = alerts, engine

    def named(self):
        return {link for incident in self for link in incident.links}

    def only(self, kind, links=None):
        assert len(self) == 1, self
        assert self[0].kind == kind and links in (None, self[0].links), self
        return self[0]
