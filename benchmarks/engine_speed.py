"""The update and the whole engine on arrays, beside scikit-learn and river, and at size."""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.sparse

from benchmarks import networks
from benchmarks.peers.files import regressor
from benchmarks.timing import paired, seconds
from pipeline.engine.engine import Engine, warm_up
from pipeline.engine.network import Network
from pipeline.records.batch import Batch
from pipeline.records.settings import Settings

SAMPLES, RIVER_SAMPLES, BATCH = 2_000_000, 100_000, 100_000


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
        system = Network(network.topology, Settings(method="sak"))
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
