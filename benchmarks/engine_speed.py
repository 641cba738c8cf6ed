"""The update and the whole engine on arrays, beside scikit-learn and river, and at size."""

import resource
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from statistics import geometric_mean, median

import numpy as np
import scipy.sparse

from benchmarks import networks
from benchmarks.peers.files import regressor
from benchmarks.timing import paired, seconds
from pipeline.engine import state
from pipeline.engine.announced import AnnouncedRoutes
from pipeline.engine.engine import Engine, warm_up
from pipeline.engine.network import Network
from pipeline.records.batch import Batch
from pipeline.records.settings import Settings
from pipeline.records.snapshots import encode_parts
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.topology.model import Topology

SAMPLES, RIVER_SAMPLES, BATCH = 2_000_000, 100_000, 100_000
PATH_LENGTH = 8


def apply_all(engine: Engine, batch: Batch) -> None:
    for start in range(0, len(batch), BATCH):
        engine.apply(batch[start : start + BATCH])


def update_beside_sklearn(name: str) -> tuple[list[float], list[float]]:
    network = networks.load(name)
    batch = Batch.join(list(network.probes(SAMPLES)))
    scale = network.routing.sum(axis=1) ** -0.5
    unit = scipy.sparse.csr_matrix(network.routing.multiply(scale[:, None]))
    unit.indices, unit.indptr = unit.indices.astype(np.int32), unit.indptr.astype(np.int32)
    rows, targets = unit[batch.code], batch.value * scale[batch.code]

    def ours() -> float:
        system = Network(network.topology, Settings(method="sak"), AnnouncedRoutes({}))
        system.add_topology()
        return SAMPLES / seconds(lambda: system.means.kaczmarz.update(batch.code, batch.value))

    return paired([ours, lambda: SAMPLES / seconds(lambda: regressor().partial_fit(rows, targets))])


def engine_beside_river(name: str) -> tuple[list[float], list[float]]:
    from river import linear_model, optim

    network = networks.load(name)
    batch = Batch.join(list(network.probes(SAMPLES)))
    rows = list(network.topology.paths.values())
    few = batch[:RIVER_SAMPLES]
    examples = [
        (rows[code], y) for code, y in zip(few.code.tolist(), few.value.tolist(), strict=True)
    ]

    def ours() -> float:
        return SAMPLES / seconds(
            partial(apply_all, Engine(network.topology, Settings(), name), batch)
        )

    def river() -> float:
        model = linear_model.LinearRegression(optim.SGD(0.002), intercept_lr=0)
        return RIVER_SAMPLES / seconds(lambda: [model.learn_one(x, y) for x, y in examples])

    return paired([ours, river])


def beside_peers() -> Iterator[Sequence[object]]:
    warm_up()
    for title, compare in (
        ("update, scikit-learn", update_beside_sklearn),
        ("engine, river", engine_beside_river),
    ):
        results = [compare(name) for name in networks.GRAPHS]
        ratios = [ratio for _, (_, ratio) in results]
        cells = [f"{ours / 1e6:.1f} / {theirs / 1e6:.2f}" for (ours, theirs), _ in results]
        yield [title, *cells, geometric_mean(ratios), min(ratios)]


def at_size(links: int) -> list[object]:
    """Random paths, half as many as links and each warm, probed at random: no locality at all."""
    warm_up()
    rng, paths = np.random.default_rng(0), links // 2
    names = [f"link-{link}" for link in range(links)]
    members = np.concatenate([rng.permutation(links) for _ in range(PATH_LENGTH // 2)])
    rows = members.reshape(paths, PATH_LENGTH)
    topology = Topology(
        {f"p{n}": [names[link] for link in row] for n, row in enumerate(rows.tolist())}
    )
    engine, routes, clock = Engine(topology, Settings(), "size"), list(topology.paths), [1.7e9]

    def probes(count: int) -> Batch:
        times = clock[0] + np.arange(count) / (10 * paths)
        clock[0] = times[-1]
        return Batch.of(routes, rng.integers(paths, size=count), rng.normal(40, 1, count), times)

    for _ in range(1 + 40 * paths // SAMPLES):
        apply_all(engine, probes(SAMPLES))
    cost = median(seconds(partial(apply_all, engine, probes(SAMPLES))) for _ in range(5)) / SAMPLES
    reporter, frozen = SnapshotBuilder("size"), engine.freeze()
    del topology, names, members, rows
    with stalls() as longest:
        pause = seconds(engine.freeze)
        first, later = (
            seconds(lambda: encode_parts(reporter.snapshot(frozen, 1))) for _ in range(2)
        )
        saving = seconds(lambda: state.encode(frozen))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return [f"{links:,}", round(cost * 1e9), pause, first, later, saving, max(longest), peak]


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


def sizes() -> Iterator[Sequence[object]]:
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        yield from pool.map(at_size, [10**3, 10**4, 10**5, 10**6])
