"""The scenes that detection is tested on. DETECTION_SEEDS=10 tries each test on more seeds."""

import os

import pytest

from benchmarks.scenes import (
    GRID,
    HOUR,
    LOST,
    MINUTE,
    ONE,
    START,
    TRIANGLE,
    UNSENT,
    Incident,
    Log,
    Story,
    fan,
    grid,
    pings,
)

__all__ = [
    "GRID",
    "HOUR",
    "LOST",
    "MINUTE",
    "ONE",
    "START",
    "TRIANGLE",
    "UNSENT",
    "Incident",
    "Log",
    "Story",
    "fan",
    "grid",
    "pings",
    "seeded",
]

seeded = pytest.mark.parametrize("seed", range(int(os.environ.get("DETECTION_SEEDS", 1))))
