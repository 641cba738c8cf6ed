"""Comparing a learned network with the true one."""

from pipeline import Settings, Topology
from pipeline.engine.engine import Engine
from tests.support import batch_of


def engine_after(records, topology=None, inventory=None, **settings):
    engine = Engine(topology or Topology(), Settings(**settings), "net", inventory=inventory)
    engine.apply(batch_of(records))
    return engine


def true_devices(snapshot, fabric):
    """For each of the snapshot's devices, those that really have its addresses."""
    return {
        device["name"]: {fabric.owner[a.partition("@")[0]].device for a in device["addresses"]}
        for device in snapshot["devices"]
    }


def cables(snapshot):
    return {frozenset((link["from"], link["to"])) for link in snapshot["links"]}


def assert_is_the_true_graph(snapshot, fabric):
    true = true_devices(snapshot, fabric)
    assert sorted(name for names in true.values() for name in names) == sorted(fabric.graph)
    named = {frozenset(min(true[end]) for end in cable) for cable in cables(snapshot)}
    assert named == set(map(frozenset, fabric.graph.edges()))


def pings(seconds):
    return [{"source": "a", "target": to, "delay_ms": 3, "ts": ts} for ts in seconds for to in "bc"]
