"""Probers on a simulated fabric, which also say which way was hurt."""

import random
from collections import defaultdict

from pipeline import Settings, Topology
from pipeline.engine.engine import Engine
from tests.support import batch_of

START = 1.7e9
TREE = {"spines": 1, "leaves": 3, "flows": 1}  # both ways cross the same cables
SHARED = {"spines": 3, "leaves": 3, "flows": 4}


def probes(fabric, seconds, harm=lambda *_: 0, kinds=({},), hosts=None, seed=0):
    """`harm(second, near, far, kind, rng)` gives the ms that a hop adds, or None for loss."""
    rng = random.Random(seed)
    pairs = [pair for pair in fabric.pairs() if hosts is None or set(pair[:2]) <= set(hosts)]
    routes = [
        each for each in fabric.announcements() if (each["source"], each["target"], 0) in pairs
    ]
    for second in seconds:
        if second == seconds[0]:
            yield from (each | {"ts": START + second} for each in routes)
        for number, (source, target, flow) in enumerate(pairs):
            ways = fabric.way(source, target, flow), fabric.way(target, source, flow)
            for kind in kinds:
                out, back = ([harm(second, *hop[:2], kind, rng) for hop in way] for way in ways)
                record = {"ts": START + second + number / len(pairs), "flow": flow}
                yield record | {"source": source, "target": target} | kind | _fate(out, back, rng)


def _fate(out, back, rng):
    if None in out + back:
        return {"delay_ms": None, "hurt_way": "out" if None in out else "back"}
    way = "both" if any(out) and any(back) else "out" if any(out) else "back" if any(back) else None
    delay = len(out + back) + sum(out + back) + rng.random() / 10
    return {"delay_ms": delay} | ({"hurt_way": way} if way else {})


def slow(*hops, during=range(60, 100), only=None):
    def harm(second, near, far, kind, _):
        is_hit = (only or {}).items() <= kind.items()
        return 20 * ((near, far) in hops and second in during and is_hit)

    return harm


def lossy(*hops, share, during=range(60, 100), only=lambda kind: True):
    def harm(second, near, far, kind, rng):
        is_hit = (near, far) in hops and second in during and only(kind)
        return None if is_hit and rng.random() < share else 0

    return harm


def engine_for(fabric, topology=None, saved=None):
    return Engine(topology or Topology(), Settings(), "net", saved, fabric.inventory())


def incidents(engine, records):
    """Each incident's alerts."""
    found = defaultdict(list)
    for alert in engine.apply(batch_of(records)).alerts:
        found[alert["id"]].append(alert)
    return list(found.values())


def cables_of(alert):
    return {frozenset((place["from"], place["to"])) for place in alert.get("places", ())}
