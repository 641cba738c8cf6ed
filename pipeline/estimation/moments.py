"""Raw moments and cross-moments, by the same update on a lifted system.

(a·X)^Q is linear in the products of Q link delays, with multinomial coefficients. Only links
that share a path have a product, which keeps the lift far smaller than the full one.
"""

import math
from collections import Counter
from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError

Product = tuple[str, ...]

LARGEST_POWER = 1e140  # its square, summed over many samples, is still finite


def lifted_length(links: int, order: int) -> int:
    return math.comb(links + order - 1, order)


def lift(row: Mapping[str, float], order: int) -> dict[Product, float]:
    """The coefficient of each product of links in the path's delay to the given power."""
    weight = sum(map(abs, row.values()))
    if order * abs(math.log(weight)) > math.log(LARGEST_POWER):
        raise InputError(
            f"--moments {order} is too high for a route whose weights add up to {weight:g}; "
            "lower it, or bring the weights nearer to 1"
        )
    lifted = {}
    for product in combinations_with_replacement(sorted(row), order):
        repeats = math.prod(map(math.factorial, Counter(product).values()))
        lifted[product] = (
            math.factorial(order) // repeats * math.prod(map(row.__getitem__, product))
        )
    return lifted


def powers(values: Floats, order: int, noise: float) -> Floats:
    """values^order, less what Gaussian noise of this deviation adds on average.

    That is a Hermite polynomial: y² - σ², y³ - 3σ²y, and so on.
    """
    previous, power = np.ones_like(values), values
    for degree in range(1, order):
        previous, power = power, values * power - degree * noise**2 * previous
    return power
