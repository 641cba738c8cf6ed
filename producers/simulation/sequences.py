"""Which path is probed next, when the prober has no say in it."""

from collections.abc import Callable

import numpy as np

from pipeline.arrays import Floats, Ints

# Gives the path of each probe, from the probes' numbers.
PathSequence = Callable[[Ints], Ints]

_FLOOR = 0.1  # the paper's condition: every path keeps a share of the probes


def independent(rng: np.random.Generator, weights: Floats) -> PathSequence:
    cumulative = np.cumsum(weights)
    return lambda probes: np.searchsorted(cumulative, rng.random(len(probes)) * cumulative[-1])


def markov(rng: np.random.Generator, weights: Floats, stay: float) -> PathSequence:
    """Repeat the last path with probability `stay`, or else draw by weight."""
    draw = independent(rng, weights)
    last = int(draw(np.arange(1))[0])

    def choose(probes: Ints) -> Ints:
        nonlocal last
        moved = np.where(rng.random(len(probes)) < stay, 0, np.arange(1, len(probes) + 1))
        paths: Ints = np.append(last, draw(probes))[np.maximum.accumulate(moved)]
        last = int(paths[-1])
        return paths

    return choose


def drifting(rng: np.random.Generator, weights: Floats, period: int) -> PathSequence:
    """Each path's frequency rises and falls once in `period` probes, at a phase of its own."""
    phase = rng.random(len(weights))

    def favour(probes: Ints, paths: Ints) -> Floats:
        wave: Floats = (1 + np.sin(2 * np.pi * (probes / period + phase[paths]))) / 2
        return wave

    return _thinned(rng, weights, favour)


def switching(rng: np.random.Generator, weights: Floats, period: int) -> PathSequence:
    """Every `period` probes, the busy half of the paths and the quiet half change places."""
    half = rng.permutation(len(weights)) % 2
    return _thinned(rng, weights, lambda probes, paths: 1.0 * (probes // period % 2 == half[paths]))


def _thinned(
    rng: np.random.Generator, weights: Floats, favour: Callable[[Ints, Ints], Floats]
) -> PathSequence:
    draw = independent(rng, weights)

    def choose(probes: Ints) -> Ints:
        paths, open_ = np.zeros(len(probes), np.int64), np.arange(len(probes))
        while len(open_):
            paths[open_] = draw(open_)
            chance = _FLOOR + (1 - _FLOOR) * favour(probes[open_], paths[open_])
            open_ = open_[rng.random(len(open_)) >= chance]
        return paths

    return choose
