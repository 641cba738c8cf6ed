"""A router's silence is loss only if the router itself is out of reach."""

import pytest

from producers.probe.packets.ports import Kind
from producers.probe.packets.rates import IcmpAllowances
from producers.probe.timing.reach import Reach
from tests.probe.support import until
from tests.probe.wired import allow_ping, built, drop, lost, samples, started

TROUBLES = "no_route", "black_hole", "cut"


def test_a_router_that_has_no_way_on_is_not_taken_for_a_cut_before_it(probe):
    """Each trouble has a branch: r1, then a near router, a far one, and the peer."""
    branches = [(("r1", f"{t}1"), (f"{t}1", f"{t}2"), (f"{t}2", t)) for t in TROUBLES]
    cables = [("ping", "r1"), ("udp", "r1"), *(cable for each in branches for cable in each)]
    with built(cables) as network:
        allow_ping(network["ping"])
        network["r1"].sysctl("ipv4.icmp_ratelimit", 0)
        started(probe, network, "cut", "--port=8700", "--interval=5s", hosts=("ping", "udp"))
        peers = [f"{peer}={network.address(peer)}" for peer in TROUBLES]
        peers[-1] += ":8700"  # routers are timed before a reflector with its own port too
        probers = [
            started(probe, network, name, *peers, "--interval=.5s", hosts="")
            for name in ("ping", "udp")
        ]
        near = {t: f"router {network.cable('r1', f'{t}1').far.address()}" for t in TROUBLES}
        far = {t: f"router {network.cable(f'{t}1', f'{t}2').far.address()}" for t in TROUBLES}
        routers = [*near.values(), *far.values()]
        until(lambda: all(len(samples(a, r)) > 5 for a in probers for r in routers))

        network["no_route1"].ip(f"route delete {network.address('no_route')}")
        network["black_hole1"].ip(f"route replace blackhole {network.address('black_hole')}")
        drop(network["cut1"], "prerouting", "meta nfproto ipv4")
        for a in probers:
            for trouble in "no_route", "black_hole":
                until(lambda a=a, t=trouble: lost(a, t) and lost(a, far[t]) + ended(a, far[t]))
                until(lambda a=a, t=trouble: lost(a, near[t]) + ended(a, near[t]))
                assert lost(a, near[trouble]) == []
            until(lambda a=a: lost(a, near["cut"]) and lost(a, far["cut"]))


@pytest.mark.parametrize(
    ("answered", "said_unreachable", "is_cut_off"),
    [
        (Kind.ECHO, True, True),  # pings are not limited
        (Kind.REFUSAL, False, True),
        (Kind.REFUSAL, True, False),
        (None, False, False),
    ],
)
async def test_silence_counts_only_where_an_answer_was_due(answered, said_unreachable, is_cut_off):
    async def while_well(_, kind):
        return kind is answered

    async def never(*_):
        return False

    allowances = IcmpAllowances()
    reach = Reach("router", allowances)
    await reach.learn(while_well)
    allowances.spend("router", said_unreachable)
    allowances.spend("router")  # a last refusal gets through
    await reach.check(never)
    assert reach.is_cut_off == is_cut_off


def ended(prober, target):
    about = (each for each in list(prober.records) if each.get("target") == target)
    return [each for each in about if each.get("probing") == "ended"]
