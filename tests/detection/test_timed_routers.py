"""Routers that a prober times help to place a peer's trouble, and raise none of their own."""

import random

import pytest

from pipeline import Settings, Topology
from pipeline.engine.engine import Engine
from tests.detection.probers import START, incidents
from tests.support import snapshot_of

HOPS = ["10.0.1.1", "10.0.2.2", "10.0.3.2", "10.0.4.2"]
TARGETS = [*(f"router {hop}" for hop in HOPS[:-1]), "ams"]


def records(trouble):
    """`trouble(hop)` gives the ms that are added from second 60 on: None is loss, and ... quiet."""
    chance = random.Random(0)
    for hop, target in enumerate(TARGETS):
        route = {"way_out": HOPS[: hop + 1], "silent": [0] * (hop + 1)}
        ends = {"source": "lon", "target": target, "addresses": ["10.0.1.2", HOPS[hop]]}
        yield {"ts": START} | ends | route
    for second in range(200):
        for hop, target in enumerate(TARGETS):
            if (added := trouble(hop) if second >= 60 else 0) is not ...:
                delay = None if added is None else 30 * (hop + 1) + added + chance.random()
                pair = {"source": "lon", "target": target}
                yield {"ts": START + second + hop / 4, "delay_ms": delay} | pair


@pytest.fixture
def engine():
    return Engine(Topology(), Settings(), "net")


@pytest.mark.parametrize("harm", [20, None])
@pytest.mark.parametrize("link", range(len(HOPS)))
def test_trouble_is_named_on_the_first_hop_that_shows_it(engine, link, harm):
    (alerts,) = incidents(engine, records(lambda hop: harm if hop >= link else 0))
    assert all(set(each["links"]) == {HOPS[link], f"back from {HOPS[link]}"} for each in alerts)


@pytest.mark.parametrize("harm", [20, None, ...])
@pytest.mark.parametrize("routers", [{0}, {2}, {1, 2}, {0, 1, 2}])
def test_trouble_that_no_peer_shows_raises_nothing(engine, routers, harm):
    assert not incidents(engine, records(lambda hop: harm if hop in routers else 0))


def test_routers_are_no_hosts(engine):
    incidents(engine, records(lambda hop: 0))
    devices = snapshot_of(engine)["devices"]
    assert {device["name"]: device["host"] for device in devices} == {
        "lon": True,
        "ams": True,
    } | dict.fromkeys(HOPS[:-1], False)
