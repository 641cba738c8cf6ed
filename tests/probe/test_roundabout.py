"""A router whose own answers come back a longer way than its peer's is not timed."""

from functools import partial

from tests.probe.support import until
from tests.support import require
from tools.lab.namespace import missing_tool
from tools.lab.network import Network

CABLES = [("a", "r1"), ("r1", "r2"), ("r2", "r3"), ("r3", "b"), ("r2", "x"), ("x", "r1")]


def test_only_routers_that_answer_along_the_way_out_are_timed(probe):
    reason = missing_tool()
    require(reason is None, f"no test network: {reason}")
    with Network(CABLES) as network:
        there, probers = partial(network["a"].start, unprivileged=True), {}
        for version in 4, 6:
            own, detour = network.address("a", version), network.cable("r2", "x").far
            network["r2"].ip(f"route add {own} via {detour.address(version)} table 7")
            network["r2"].run(["ip", f"-{version}", "rule", "add", "iif", "lo", "table", "7"])
            probers[version] = probe(f"b={network.address('b', version)}", start=there)
        for version, a in probers.items():
            r1, r2, r3 = (f"router {cable.far.address(version)}" for cable in network.cables[:6:2])
            until(lambda a=a, routers=(r1, r3): min(len(a.delays(r)) for r in routers) > 3)
            assert not a.delays(r2)
