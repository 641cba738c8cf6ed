"""How many probes the update needs to forget its starting guess.

The error that the start leaves shrinks at least as exp(-ζ Σ η), where η are the steps and ζ is
the smallest nonzero eigenvalue of A'WA. This is the rate of Thoppe, Borkar and Manjunath.
"""

import math

from pipeline.algebra.solver import Solver
from pipeline.arrays import Json
from pipeline.estimation.kaczmarz import Step

SHRINKAGE = 100.0


def probes_needed(eigenvalue: float, step: Step | None) -> float:
    """The probes that make that error a hundred times smaller; infinity if the steps never do.

    Steps are full ones unless a schedule is given.
    """
    size, scale, power = step or (1.0, 1.0, 0.0)
    # Σ η over K probes is about the integral of size / (1 + k/scale)^power.
    needed = math.log(SHRINKAGE) / (eigenvalue * size * scale)
    try:
        if power == 1:
            return scale * math.expm1(needed)
        return scale * math.expm1(math.log1p((1 - power) * needed) / (1 - power))
    except (OverflowError, ValueError):
        return math.inf


def convergence(solver: Solver, samples: int, step: Step | None) -> Json | None:
    """The paper's rate, with each path weighted by its share of the samples."""
    eigenvalue = solver.smallest_eigenvalue() / max(samples, 1)
    if not eigenvalue > 0:
        return None
    probes = probes_needed(eigenvalue, step)
    return {"eigenvalue": eigenvalue, "probes": math.ceil(probes) if probes < 1e18 else None}
