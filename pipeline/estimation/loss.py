"""Each link's loss, by loss tomography.

With independent links, a route's delivery rate is the product of its links' rates. So
-log(delivery) adds along a route as delay does, and the same least squares finds it.
"""

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.arrays import Floats, Ints, Sparse


def losses(solver: Solver, delivered: Ints, lost: Ints, sums: Sparse) -> Floats:
    """The share of probes lost over each row's links; NaN where the routes do not determine it."""
    determined = solver.structure.determines(sums)
    if not lost.any():
        return np.where(determined, 0.0, np.nan)
    # Half a probe keeps the logarithm of a dead route finite.
    attenuation = sums @ solver.solve(-np.log(np.maximum(delivered, 0.5) / (delivered + lost)))
    return np.where(determined, -np.expm1(-np.maximum(attenuation, 0)), np.nan)
