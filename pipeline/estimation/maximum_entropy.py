"""The least committal distribution that has given moments: the principle of maximum entropy.

Its density is proportional to exp(Σ λ_q x^q). Newton's method finds the multipliers λ.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError

# Without an upper end, moments of a heavy tail have no distribution of greatest entropy.
_DEVIATIONS = 20.0
_CELLS = 2000
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Distribution:
    _edges: Floats
    _cumulative: Floats

    def quantile(self, share: float) -> float:
        """The value that this share of samples stays under: 0.95 gives p95."""
        if not 0 <= share <= 1:
            raise InputError("a quantile's share must be from 0 to 1")
        return float(np.interp(share, self._cumulative, self._edges))


def max_entropy(moments: Mapping[int, float]) -> Distribution:
    """Fit exp(Σ λ x^q) on x ≥ 0 to raw moments, given by order; the mean is needed.

    Raises InputError, with the reason, if no distribution of delays has these moments.

    >>> round(max_entropy({1: 10.0, 2: 200.0}).quantile(0.95))  # exponential
    30
    """
    orders = sorted(moments)
    if orders[:1] != [1] or not all(map(math.isfinite, moments.values())):
        raise InputError("the moments must be finite, and start with order 1")
    mean = moments[1]
    if min(moments.values()) < 0 or (mean == 0 and any(moments.values())):
        raise InputError("no distribution of delays has a negative moment, or spread about 0")
    if mean == 0:
        return Distribution(np.zeros(2), np.array([0.0, 1.0]))
    # In units of the mean, the q-th roots of the moments start at 1 and cannot fall.
    roots = np.array([moments[order] ** (1 / order) / mean for order in orders])
    if (np.diff(roots) < -_ROUNDING).any():
        raise InputError("no distribution has these moments: they imply a negative variance")
    spread = math.sqrt(max(roots[-1] ** 2 - 1, 0)) if len(orders) > 1 else 1.0
    if spread < 1e-5:
        return Distribution(np.full(2, mean), np.array([0.0, 1.0]))

    edges = np.linspace(max(1 - _DEVIATIONS * spread, 0), 1 + _DEVIATIONS * spread, _CELLS + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    with np.errstate(over="ignore", invalid="ignore"):
        mass = _balance((centres[:, None] / roots) ** np.array(orders) - 1, centres, spread)
    if mass is None:
        raise InputError(f"no distribution within {_DEVIATIONS:g} deviations has these moments")
    return Distribution(mean * edges, np.append(0, np.cumsum(mass)))


def _balance(features: Floats, centres: Floats, spread: float) -> Floats | None:
    """Masses exp(features · λ) under which every feature averages 0, by Newton's method."""
    if not np.isfinite(features).all():
        return None
    # Powers of x are nearly parallel; these combinations of them are not, near the mean.
    nearness = np.exp(-np.abs(centres - 1) / spread / 2)[:, None]
    features = features @ np.linalg.pinv(np.linalg.qr(features * nearness, mode="r"), rcond=1e-15)
    multipliers = np.zeros(features.shape[1])
    mass, cost = _masses(features @ multipliers)
    for _ in range(200):
        gradient = mass @ features
        centred = features - gradient
        direction = np.linalg.lstsq(centred.T @ (mass[:, None] * centred), gradient)[0]
        decrement = gradient @ direction
        if decrement < 1e-13:
            return mass if np.abs(gradient).max() < 1e-5 else None
        for size in 0.5 ** np.arange(40):
            tried, tried_cost = _masses(features @ (multipliers - size * direction))
            if tried_cost <= cost - size * decrement / 10:
                break
        multipliers, mass, cost = multipliers - size * direction, tried, tried_cost
        if not cost >= 0:  # the cost bounds the entropy, which cannot be negative
            return None
    return None


def _masses(exponents: Floats) -> tuple[Floats, float]:
    peak = exponents.max()
    weights = np.exp(exponents - peak)
    return weights / weights.sum(), float(peak + np.log(weights.sum()))
