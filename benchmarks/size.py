"""Large networks: what a sample, a snapshot and the state cost, in time and in memory."""

import resource
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from statistics import median
from typing import Any

import numpy as np

from benchmarks.engine_speed import SAMPLES, apply_all
from benchmarks.identifiability import Routes, grid
from benchmarks.timing import seconds
from pipeline.arrays import Json
from pipeline.engine import state
from pipeline.engine.engine import Engine, warm_up
from pipeline.records.batch import Batch
from pipeline.records.settings import Settings
from pipeline.records.snapshots import encode_parts
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.topology.model import Topology

PATH_LENGTH, SITE_LINKS, LATER_SNAPSHOTS = 8, 2400, 3


class Probed:
    """An engine whose paths are probed at random, each ten times a second on average."""

    def __init__(self, topology: Topology) -> None:
        warm_up()
        self.engine, self.paths = Engine(topology, Settings(), "size"), list(topology.paths)
        self.snapshot: Json = {}
        self._builder, self._rng = SnapshotBuilder("size"), np.random.default_rng(0)
        self._levels = np.array([5.0 * len(links) for links in topology.paths.values()])
        self._clock = 1.7e9
        for _ in range(40):
            self.probe(len(self.paths))

    def probe(self, count: int) -> float:
        """Gives the seconds that the engine took."""
        times = self._clock + np.arange(count) / (10 * len(self.paths))
        self._clock, codes = times[-1], self._rng.integers(len(self.paths), size=count)
        batch = Batch.of(self.paths, codes, self._rng.normal(self._levels[codes]), times)
        return seconds(partial(apply_all, self.engine, batch))

    def snapshot_seconds(self) -> float:
        """To build and encode one, after more samples. As in the service, the last is kept."""
        self.probe(len(self.paths))
        frozen = self.engine.freeze()

        def publish() -> None:
            self.snapshot = self._builder.in_columns(frozen, 1)
            encode_parts(self.snapshot)

        return seconds(publish)

    def first_and_later(self) -> list[float]:
        first = self.snapshot_seconds()
        return [first, median(self.snapshot_seconds() for _ in range(LATER_SNAPSHOTS))]


def random_paths(links: int) -> Topology:
    """Half as many paths as links, with no locality at all."""
    rng, names = np.random.default_rng(0), [f"link-{link}" for link in range(links)]
    members = np.concatenate([rng.permutation(links) for _ in range(PATH_LENGTH // 2)])
    rows = members.reshape(-1, PATH_LENGTH)
    return Topology({f"p{n}": [names[link] for link in row] for n, row in enumerate(rows)})


def at_size(links: int) -> list[object]:
    network = Probed(random_paths(links))
    cost = median(network.probe(SAMPLES) for _ in range(5)) / SAMPLES
    pause = seconds(network.engine.freeze)
    with stalls() as longest:
        snapshots = network.first_and_later()
        saving = seconds(partial(state.encode, network.engine.freeze()))
    return [f"{links:,}", round(cost * 1e9), pause, *snapshots, saving, max(longest), peak_mb()]


def tree_site(rng: np.random.Generator) -> Routes:
    """From the root to every node."""
    routes: Routes = [[]]
    for node in range(1, SITE_LINKS + 1):
        routes.append([*routes[rng.integers(node // 2, node)], str(node)])
    return routes[1:]


def scattered_site(rng: np.random.Generator) -> Routes:
    """Each link alone, and as many paths of four random links."""
    paths = (rng.choice(SITE_LINKS, 4, replace=False) for _ in range(SITE_LINKS))
    return [[str(link)] for link in range(SITE_LINKS)] + [list(map(str, path)) for path in paths]


SITES: dict[str, Callable[[np.random.Generator], Routes]] = {
    "tree": tree_site,
    "grid, paths of 3 links": partial(grid, pairs=2 * SITE_LINKS, side=36, reach=5),
    "grid, paths of 10 links": partial(grid, pairs=2 * SITE_LINKS, side=36, reach=15),
    "random paths": scattered_site,
}


def separate_sites(shape: str, count: int) -> Topology:
    rng = np.random.default_rng(0)
    return Topology(
        {
            f"{site}/{number}": [f"{site}/{link}" for link in route]
            for site in range(count)
            for number, route in enumerate(SITES[shape](rng))
        }
    )


def of_sites(shape: str, count: int) -> list[object]:
    network = Probed(separate_sites(shape, count))
    times, snapshot = network.first_and_later(), network.snapshot
    approximate = ", ".join(snapshot["approximate"])
    return [shape, count, f"{len(snapshot['links']):,}", *times, peak_mb(), approximate]


def peak_mb() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


@contextmanager
def stalls() -> Iterator[list[float]]:
    """How late a second thread wakes, as the consumer's heartbeat would."""
    waits, done = [0.0], threading.Event()

    def beat() -> None:
        while not done.is_set():
            waits.append(seconds(lambda: done.wait(0.1)) - 0.1)

    thread = threading.Thread(target=beat)
    thread.start()
    yield waits
    done.set()
    thread.join()


def _each_in_a_process(measure: Callable[..., list[object]], *cases: Any) -> Iterator[list[object]]:
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        yield from pool.map(measure, *cases)


def sizes() -> Iterator[Sequence[object]]:
    return _each_in_a_process(at_size, [10**3, 10**4, 10**5, 10**6])


def sites() -> Iterator[Sequence[object]]:
    return _each_in_a_process(of_sites, [*SITES] * 2, [8] * len(SITES) + [64] * len(SITES))
