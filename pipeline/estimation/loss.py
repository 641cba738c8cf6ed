"""Each link's loss, by loss tomography.

With independent links, a route's delivery rate is the product of its links' rates. So
-log(delivery) adds along a route as delay does, and the same least squares finds it.
"""

import numpy as np

from pipeline.algebra.solver import Solver
from pipeline.arrays import Floats, Ints


def losses(solver: Solver, delivered: Ints, lost: Ints) -> Floats:
    """The share of probes that each link loses; NaN where the routes do not determine it."""
    identifiable = solver.structure.identifiable
    if not lost.any():
        return np.where(identifiable, 0.0, np.nan)
    # Half a probe keeps the logarithm of a dead route finite.
    attenuation = solver.solve(-np.log(np.maximum(delivered, 0.5) / (delivered + lost)))
    return np.where(identifiable, -np.expm1(-np.maximum(attenuation, 0)), np.nan)
