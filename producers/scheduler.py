"""Which path to probe next, for a prober that may choose."""

import math

import numpy as np
from scipy.sparse.linalg import lsqr

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.records.names import quoted, suggestion
from pipeline.topology.model import Topology

POLICIES = ("uniform", "row-norm", "adaptive")
_EXPLORATION = 0.2  # every path keeps being probed, so a fault on it is still seen
_BORROWED_SAMPLES = 10
_INFLUENCE_DRAWS = 24


class Scheduler:
    """Draws paths at random, by one of three policies.

    `uniform` treats all alike. `row-norm` weights a path by its squared norm, after Strohmer and
    Vershynin. `adaptive` weights it by the deviation that it shows times its influence on the
    estimates, which is the allocation that minimises their total variance.
    """

    def __init__(
        self, topology: Topology, policy: str = "uniform", *, seed: int | None = None
    ) -> None:
        if policy not in POLICIES:
            raise InputError(f"the policy must be one of {', '.join(POLICIES)}")
        if not topology.paths:
            raise InputError("the topology has no paths to probe")
        self._policy, self._rng = policy, np.random.default_rng(seed)
        self._paths = list(topology.paths)
        self._index = {path: index for index, path in enumerate(self._paths)}
        self._matrix = topology.matrix()
        self._norms: Floats = self._matrix.power(2).sum(axis=1)
        self._sums = np.zeros((3, len(self._paths)))  # of 1, y and y²
        self._influence = self._measure_influence() if policy == "adaptive" else None
        self._cumulative, self._drawn = np.zeros(0), 0

    def next_path(self) -> str:
        return self._paths[int(self._draw(1)[0])]

    def observe(self, path: str, delay_ms: float | None) -> None:
        """Tell the adaptive policy what a probe measured."""
        if path not in self._index:
            raise InputError(f"unknown path {quoted(path)}{suggestion(path, self._paths)}")
        if delay_ms is not None and math.isfinite(delay_ms):
            self._sums[:, self._index[path]] += 1, delay_ms, delay_ms**2

    def _draw(self, count: int) -> Ints:
        if not len(self._cumulative) or self._drawn >= len(self._paths):
            self._cumulative, self._drawn = np.cumsum(self._weights()), 0
        self._drawn += count
        return self._cumulative.searchsorted(self._rng.uniform(0, self._cumulative[-1], count))

    def _observe_all(self, paths: Ints, delays: Floats) -> None:
        arrived = ~np.isnan(delays)
        for power, sums in enumerate(self._sums):
            sums += np.bincount(paths[arrived], delays[arrived] ** power, len(sums))

    def _weights(self) -> Floats:
        if self._influence is None:
            return self._norms if self._policy == "row-norm" else np.ones(len(self._paths))
        count, total, squares = self._sums
        spread = np.maximum(squares - total**2 / np.maximum(count, 1), 0)
        degrees = np.maximum(count - 1, 0)
        # Until a path has shown its own variance, assume the average for its length.
        typical = self._norms * (spread.sum() / (degrees @ self._norms) if spread.any() else 1.0)
        variance = (spread + _BORROWED_SAMPLES * typical) / (degrees + _BORROWED_SAMPLES)
        need = np.sqrt(variance) * self._influence
        weights: Floats = (1 - _EXPLORATION) * need / need.sum() + _EXPLORATION / len(need)
        return weights

    def _measure_influence(self) -> Floats:
        """How far an error on each path moves the links: column norms of the pseudo-inverse."""
        scale = self._norms**-0.5
        transposed = self._matrix.multiply(scale[:, None]).T.tocsr()
        draws = self._rng.standard_normal((_INFLUENCE_DRAWS, transposed.shape[0]))
        responses = [
            lsqr(transposed, draw, atol=1e-4, btol=1e-4, iter_lim=500)[0] for draw in draws
        ]
        influence: Floats = scale * np.sqrt(np.mean(np.square(responses), axis=0))
        return influence
