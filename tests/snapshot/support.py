"""Four links, of which b has a fault for a while."""

import numpy as np

from tests.support import batch_of, engine_after, snapshot_of

DELAYS = {"a": 2.0, "b": 5.0, "c": 3.0, "d": 4.0}
JUST_ENOUGH, SPARE = ["ab", "bc", "ac", "cd"], ["ab", "bc", "ac", "cd", "bd", "ad", "abc"]
BEGIN, END = 150, 250


def probes(routes, harm, until, every=None, end=END):
    """`harm(rng)` gives what b adds during the fault, or None. Routes take turns in each second."""
    rng = np.random.default_rng(0)
    for second in range(until):
        for turn, route in enumerate(routes):
            if second % (every or {}).get(route, 1) == 0:
                added = harm(rng) if "b" in route and BEGIN <= second < end else 0
                delay = rng.normal(sum(map(DELAYS.get, route)), 0.1)
                yield {
                    "links": list(route),
                    "ts": 1e9 + second + turn / len(routes),
                    "delay_ms": None if added is None else delay + added,
                }


def after(*scene, **options):
    return snapshot_of(engine_after([batch_of(probes(*scene, **options))]))
