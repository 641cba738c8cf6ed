"""Small made-up measurements that tests of several packages share."""

import numpy as np


def probes(delays, count, period=1.0, noise=0.5, seed=0):
    """Each round probes every route that `delays(round)` gives a delay; None is a lost probe."""
    rng = np.random.default_rng(seed)
    return [
        {
            "links": route.split("|"),
            "ts": 1e9 + n * period,
            "delay_ms": ms and rng.normal(ms, noise),
        }
        for n in range(count)
        for route, ms in delays(n).items()
    ]


def story(alerts):
    return [(alert["state"], alert["kind"], alert["links"]) for alert in alerts]


def triangle(a=2, b=5, c=3):
    return {"a|b": a + b, "b|c": b + c, "a|c": a + c}


# The link b is 20 ms slower from round 100 to round 200.
INCIDENT = probes(lambda n: triangle(b=5 + 20 * (100 <= n < 200)), 300)
DURING = 3 * 150
FIRED_AND_ENDED = [("firing", "delay", ["b"]), ("resolved", "delay", ["b"])]


def ping(source, target, delay, ts=None, **more):
    return {"source": source, "target": target, "delay_ms": delay, "ts": ts, **more}


HEALTHY = {"a": 2, "b": 5, "c": 3}


def rounds(count, rise=lambda n: 0, period=1, routes=lambda n: ("ab", "bc", "ac"), noise=0.3):
    """A link a letter. `rise` is on b."""
    rng = np.random.default_rng(0)
    return [
        {
            "links": list(route),
            "ts": 1e9 + n * period,
            "delay_ms": rng.normal(sum(map(HEALTHY.get, route)) + rise(n) * ("b" in route), noise),
        }
        for n in range(count)
        for route in routes(n)
    ]
