"""--size and --dscp, seen by routers' firewalls."""

import pytest

from tests.probe.support import until
from tests.probe.wired import (
    LINE,
    allow_ping,
    built,
    is_blocked,
    lost,
    more,
    notices,
    rule,
    samples,
    started,
    ways,
)
from tests.support import sak


def set_mtu(end, mtu):
    end.namespace.ip(f"link set {end.device} mtu {mtu}")


@pytest.mark.parametrize("peer", ["prober", "ping"])
def test_only_the_size_or_class_that_is_dropped_is_lost(probe, peer):
    flags = "--size=1400", "--size=1401", "--dscp=10", "--dscp=46"
    with built(LINE) as network:
        allow_ping(network["a"])
        for version in (4, 6) if peer == "prober" else ():
            started(probe, network, "b", version=version)
        at_a = [started(probe, network, "a", *flags, version=version) for version in (4, 6)]
        until(lambda: all(len(samples(a)) > 10 for a in at_a))
        way_back = f"iifname {network.cable('r2', 'r1').far.device}"
        drops = (
            f"{way_back} {match} drop"
            for match in ("meta length 1401", "ip dscp 46", "ip6 dscp 46")
        )
        with rule(network["r1"], "forward", "; ".join(drops)):
            for a in at_a:
                for size, dscp in (1401, None), (None, 46):
                    until(lambda a=a, s=size, d=dscp: len(lost(a, size=s, dscp=d)) > 5)
                assert samples(a, size=1400)
                assert samples(a, dscp=10)
                assert lost(a) == lost(a, size=1400) == lost(a, dscp=10) == []
                assert not any({"ip_size", "ip_dscp"} <= each.keys() for each in list(a.records))


@pytest.mark.parametrize("peer", ["prober", "ping"])
def test_too_big_is_loss_on_the_way_out_unless_it_is_so_for_this_host(probe, peer):
    with built(LINE) as network:
        allow_ping(network["a"])
        narrow, own = network.cable("r1", "r2").near, network.cable("a", "r1").near
        set_mtu(narrow, 1300), set_mtu(own, 1450)
        for version in (4, 6) if peer == "prober" else ():
            started(probe, network, "b", version=version)
        at_a = [
            started(probe, network, "a", "--size=1400", "--size=1500", version=version)
            for version in (4, 6)
        ]
        for a in at_a:
            until(lambda a=a: len(samples(a, size=1400)) > 10)
            assert ways(samples(a, size=1400)) == {"out": len(lost(a, size=1400))}
            assert is_blocked(a, "larger than this host's interface", size=1500)
            assert samples(a, size=1500) == lost(a) == []
        set_mtu(narrow, 1500), set_mtu(own, 1500)  # the kernel remembers 1300 for ten minutes
        for a in at_a:
            more(a, 10, size=1500)
            assert all(each["delay_ms"] for each in more(a, 3, size=1400))
            assert notices(a, size=1500)[-1] is None
            assert "passes at most 1300 bytes" in a.stop()


@pytest.mark.parametrize(
    "flag", ["--size=71", "--size=65536", "--dscp=64", "--lost-after=61s", "--interface=absent0"]
)
def test_what_cannot_be_sent_is_refused(flag, port):
    ran = sak("probe", "127.0.0.3", "--port", port, flag)
    assert ran.code == 2
    assert flag.partition("=")[0].removeprefix("--") in ran.err
