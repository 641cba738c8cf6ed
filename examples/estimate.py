"""Estimate links from Python: `python examples/estimate.py`."""

import random

from pipeline import Estimator, Topology

TRUE_DELAY = {"access": 2.0, "core": 5.0, "peering": 3.0, "metro": 1.0, "last-mile": 9.0}
PATHS = {
    "office": ["access", "core"],
    "cloud": ["core", "peering"],
    "partner": ["access", "peering"],
    "home": ["core", "metro", "last-mile"],
}

estimator = Estimator(Topology(PATHS))
rng = random.Random(1)
paths = rng.choices(list(PATHS), k=10_000)
delays = [sum(TRUE_DELAY[link] for link in PATHS[path]) + rng.gauss(0, 1) for path in paths]
estimator.update(paths, delays)

for link in estimator.snapshot()["links"]:
    print(link["link"], f"{link['mean']:.1f} ms" if link["identifiable"] else "undetermined")
