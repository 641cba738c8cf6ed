"""Each route's running mean at a few points of the stream, which shows how far load wanders.

The points are evenly spaced by the count of all samples. When they run out, every other one is
dropped and the spacing doubles, so a sample costs nothing and the memory is fixed.

The error of a mean is the noise at frequency zero. The slowest cosines over the stream measure
the noise next to it, whatever its correlation in time (Müller's equal-weighted cosine estimator).
"""

from collections.abc import Iterator

import numpy as np

from pipeline.algebra.system import System
from pipeline.algebra.tables import Arrays, Field, RowTable, Scalars
from pipeline.arrays import Floats, Ints
from pipeline.estimation.kaczmarz import Kaczmarz, RouteMeans, Totals

COSINES = 4
_POINTS = 16


class _Past(RowTable, name="checkpoints"):
    count = Field(np.zeros(_POINTS, np.float32))
    mean = Field(np.zeros(_POINTS, np.float32))


class _Spacing(Scalars, name="checkpoints"):
    samples = Field(16)


class Checkpoints:
    def __init__(self, system: System, kaczmarz: Kaczmarz) -> None:
        self._kaczmarz = kaczmarz
        self._past, self._spacing = system.attach(_Past), system.attach(_Spacing)

    def update(self, route: Ints, value: Floats) -> None:
        """Apply the samples to the estimator, pausing at each point to note the means."""
        while True:
            applied = self._kaczmarz.applied
            while applied >= _POINTS * self._spacing.samples[0]:
                self._thin()
            point, beyond = divmod(applied, int(self._spacing.samples[0]))
            wanted = int(self._spacing.samples[0]) - beyond
            if len(value) < wanted or len(usable := np.flatnonzero(~np.isnan(value))) < wanted:
                self._kaczmarz.update(route, value)
                return
            stop = usable[wanted - 1] + 1
            self._kaczmarz.update(route[:stop], value[:stop])
            self._past.count[:, point] = self._kaczmarz.routes.count
            self._past.mean[:, point] = self._kaczmarz.routes.mean
            route, value = route[stop:], value[stop:]

    def _thin(self) -> None:
        self._spacing.samples[0] *= 2
        for field in (self._past.count, self._past.mean):
            field[:, : _POINTS // 2] = field[:, 1::2]
            field[:, _POINTS // 2 :] = 0


def slow_swings(arrays: Arrays) -> Iterator[Floats]:
    """For each cosine, every route's mean of its residuals times that cosine.

    Each is about as large as the error of the route's mean. A very short stream has none.
    """
    routes, past = RouteMeans.saved(arrays), _Past.saved(arrays)
    applied, spacing = int(Totals.saved(arrays).count[0]), int(_Spacing.saved(arrays).samples[0])
    points = min(applied // spacing, _POINTS)
    if points < 2 * COSINES:
        return
    edges = np.append(spacing * np.arange(points + 1), applied) / applied
    middles = (edges[1:] + edges[:-1]) / 2
    # The residuals summed up to each point. Rounded alike, a steady route's are exactly zero.
    so_far = past.mean[:, :points] - routes.mean.astype(np.float32)[:, None]
    so_far *= past.count[:, :points]
    for cycle in range(1, COSINES + 1):
        cosine = np.sqrt(2) * np.cos(np.pi * cycle * middles)
        yield so_far @ -np.diff(cosine).astype(np.float32) / np.maximum(routes.count, 1)
