"""A peer that only refuses: its limit is never loss, and real loss still is."""

import time
from contextlib import ExitStack

from tests.probe.support import until
from tests.probe.wired import LINE, built, is_blocked, lost, more, notices, rule, samples, started
from tools.lab import faults

PEERS = "shared", "raised", "strict", "lossy", "cut"


def test_limits_that_change_or_are_shared_are_told_from_loss(probe):
    """The peers' troubles run side by side, since most of the test is waiting."""
    cables = [("a", "r1"), *(("r1", peer) for peer in PEERS)]
    with built(cables) as network, ExitStack() as stack:
        network["r1"].sysctl("ipv4.icmp_ratelimit", 0)
        network["strict"].sysctl("ipv4.icmp_ratelimit", 3000)
        a = started(probe, network, "a", hosts=("a", *PEERS))
        until(lambda: all(len(samples(a, peer)) > 15 for peer in ("shared", "raised")))

        started(probe, network, "a", "--port=8700", hosts=["shared"])
        network["raised"].sysctl("ipv4.icmp_ratelimit", 4000)
        stack.enter_context(rule(network["lossy"], "input", "numgen inc mod 5 < 2 drop"))
        stack.enter_context(faults.cut(network.cable("r1", "cut")))

        limited = "shared", "raised", "strict"
        until(lambda: all(is_blocked(a, "limits its refusals", target=peer) for peer in limited))
        until(lambda: len(lost(a, "cut")) > 8 and len(lost(a, "lossy")) > 2)
        assert notices(a, "cut")[-1:] in ([], [None])
        for peer in limited:
            assert lost(a, peer) == []
            assert None not in notices(a, peer)  # it does not flap


def test_a_route_that_comes_back_is_used_at_once_and_is_the_same(probe):
    with built(LINE) as network:
        a = started(probe, network, "a")
        more(a, 2)
        obstacle = f"unreachable {network.address('b')} table local"
        network["a"].ip(f"route add {obstacle}")
        until(lambda: is_blocked(a, "cannot send"))
        time.sleep(8)  # for a trace to begin, and to run
        network["a"].ip(f"route delete {obstacle}")
        since = len(a.records)
        until(lambda: len(samples(a, "b", since)) >= 3)
        assert notices(a)[-1] is None
        assert lost(a) == []
        assert {tuple(each["silent"]) for each in a.announcements("b")} == {(0, 0, 0)}
        assert not any(each.get("probing") == "ended" for each in list(a.records))
