"""Flows on routers that hash as Linux does by default."""

from functools import partial

import pytest

from tests.probe.support import until
from tests.probe.wired import PAIR, allow_ping, built, lost, more, samples, started
from tools.lab import faults

FLOWS = range(16)


def flows_of(records):
    return {record.get("flow", 0) for record in records}


@pytest.mark.parametrize("peer", ["prober", "ping"])
def test_ipv6_flows_spread_and_both_probes_and_replies_keep_to_the_traced_member(probe, peer):
    with built(PAIR) as network:
        for node in "a", "r1", "r2", "b":
            network[node].sysctl("ipv6.fib_multipath_hash_policy", 0)
            network[node].sysctl("ipv6.icmp.ratelimit", 0)  # only to find the routes sooner
        allow_ping(network["a"])
        start = partial(started, probe, network, version=6)
        flags = "--flows", len(FLOWS), "--interval=100ms"
        b = start("b", *flags) if peer == "prober" else None
        a, member = start("a", *flags), network.cable("r1", "r2", member=1)
        until(lambda: all(len(a.delays("b", flow)) > 20 for flow in FLOWS))
        until(lambda: not b or flows_of(samples(b, "a")) == set(FLOWS))
        crossing = {flow for flow in FLOWS if member.far.address(6) in a.routes("b", flow)[-1]}
        assert 0 < len(crossing) < len(FLOWS)
        with faults.loss(member, 1):
            until(lambda: all(a.delays("b", flow).count(None) > 5 for flow in crossing))
            more(a, 20)
        assert flows_of(lost(a)) == crossing
        if b:
            assert flows_of(lost(b, "a")) == crossing


def test_it_says_where_ipv4_flows_cannot_spread(probe):
    with built([("a", "b")]) as network:
        allow_ping(network["a"])
        a = started(probe, network, "a", "--flows=2")
        more(a, 20)
        said = a.stop()
    assert said.count("cannot spread pings") == said.count("routers that hash ports") == 1
