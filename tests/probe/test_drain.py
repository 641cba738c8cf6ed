"""Many flows change their routes at once, between routers that keep Linux's ICMP limits."""

import time
from functools import partial

from tests.probe.support import until
from tests.support import require
from tools.lab.fabric import Fabric
from tools.lab.namespace import missing_tool

FLOWS = range(8)


def test_no_flow_stays_on_a_drained_spine(probe):
    reason = missing_tool()
    require(reason is None, f"no test network: {reason}")
    with Fabric().network() as network:
        peers = [f"{host}={network.address(host)}" for host in network.hosts]
        first, *_ = (
            probe(*peers, "--name", host, "--flows", len(FLOWS), start=there)
            for host in network.hosts
            for there in [partial(network[host].start, unprivileged=True)]
        )
        flows = [(peer, flow) for peer in network.hosts[1:] for flow in FLOWS]
        until(lambda: all(first.routes(*flow) for flow in flows))

        def through(spine):
            port = network.cable("l1", spine).far.address()
            return {flow for flow in flows if port in first.routes(*flow)[-1]}

        spine = max("s1", "s2", "s3", key=lambda spine: len(through(spine)))
        moving = through(spine)
        time.sleep(5)  # for the routers' allowances to fill
        with network.draining(spine):
            until(lambda: not moving <= through(spine))
            noticed = len(first.records)
            until(lambda: not through(spine))

    # From the first sign on, no sample of those flows comes before its new route.
    firsts = {}
    for record in first.records[noticed:]:
        flow = record["target"], record.get("flow", 0)
        is_rerouted = "way_out" in record and record["way_out"] == first.routes(*flow)[-1]
        if flow in moving and ("delay_ms" in record or is_rerouted):
            firsts.setdefault(flow, is_rerouted)
    earlier = {
        (r["target"], r.get("flow", 0)): r for r in first.records[:noticed] if "way_out" in r
    }
    port = network.cable("l1", spine).far.address()
    assert all(firsts[flow] for flow in moving if port in earlier[flow]["way_out"])
