"""How many probes the update needs to forget its starting guess."""

import math

from pipeline.estimation.sak import Step

SHRINKAGE = 100.0


def probes_needed(eigenvalue: float, step: Step | None) -> float:
    """The error that the start leaves shrinks at least as exp(-ζ Σ η), with ζ this eigenvalue.

    Returns the probes that make it a hundred times smaller, at full steps unless a schedule is
    given; infinity if the schedule never gets there.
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
