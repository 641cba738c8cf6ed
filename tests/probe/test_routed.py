"""Unprivileged probers on routed networks, whose routers keep Linux's ICMP rate limits."""

import signal
import statistics
import time
from functools import partial
from itertools import groupby, pairwise

import pytest

from tests.probe.support import until
from tests.probe.wired import drop
from tests.support import require
from tools.lab import faults
from tools.lab.namespace import missing_tool
from tools.lab.network import Network

TRIANGLE = [("a", "r1"), ("r1", "r2"), ("r1", "r3"), ("r3", "r2"), ("r2", "b")]
DIRECT, DETOUR = ("a", "r1", "r2", "b"), ("a", "r1", "r3", "r2", "b")
VERSIONS = (4, 6)  # probed side by side, since most of a test is waiting


@pytest.fixture
def network(request):
    reason = missing_tool()
    require(reason is None, f"no test network: {reason}")
    with Network(getattr(request, "param", TRIANGLE)) as network:
        yield network


@pytest.fixture
def host(network, probe):
    def start(name, *more, version=4):
        peers = (f"{node}={network.address(node, version)}" for node in "ab")
        there = partial(network[name].start, unprivileged=True)
        return probe(*peers, *more, "--name", name, "--interval", "50ms", start=there)

    return start


def way(network, nodes, version=4):
    return [network.cable(near, far).far.address(version) for near, far in pairwise(nodes)]


def changes(routes):
    return [route for route, _ in groupby(routes)]


def test_routes_are_followed_in_each_direction_and_kept_through_a_cut(network, host):
    at_a, at_b = ([host(name, version=version) for version in VERSIONS] for name in "ab")
    until(lambda: all(len(a.delays("b")) >= 20 for a in at_a))
    with network.avoiding(network.cable("r1", "r2")):
        until(lambda: all(len(changes(a.routes("b"))) == 2 for a in at_a))
        assert not any(None in a.delays("b") for a in at_a)
        with faults.cut(network.cable("r3", "r2")):
            until(lambda: all(a.delays("b").count(None) > 60 for a in at_a))
    until(lambda: all(len(changes(a.routes("b"))) == 3 for a in at_a))
    for version, a, b in zip(VERSIONS, at_a, at_b, strict=True):
        direct, detour = way(network, DIRECT, version), way(network, DETOUR, version)
        assert changes(a.routes("b")) == [direct, detour, direct]
        assert changes(b.routes("a")) == [way(network, DIRECT[::-1], version)]


@pytest.mark.parametrize(
    "network", [[("a", "r1"), *[("r1", "r2")] * 2, ("r2", "b")]], indirect=True
)
def test_loss_on_one_member_shows_on_the_flows_that_name_it(network, host):
    for router in "r1", "r2":
        network[router].sysctl("ipv4.icmp_ratelimit", 0)
    flows, member = range(16), network.cable("r1", "r2", member=1)
    a, _ = host("a", "--flows", len(flows)), host("b", "--flows", len(flows))
    until(lambda: all(len(a.delays("b", flow)) > 30 for flow in flows))
    crossing = {flow for flow in flows if member.far.address() in a.routes("b", flow)[-1]}
    assert 0 < len(crossing) < len(flows)
    with faults.loss(member, 1):
        until(lambda: all(a.delays("b", flow).count(None) > 5 for flow in crossing))
    assert {flow for flow in flows if None in a.delays("b", flow)} == crossing


def test_many_peers_behind_limited_routers_get_their_routes_together(network, probe):
    subnet = network.address("b").rpartition(".")[0]
    peers = [f"{subnet}.{100 + number}" for number in range(50)]
    network["b"].ip(*(f"address add {peer} dev lo" for peer in peers))
    for near, far in pairwise(DIRECT[:-1]):
        network[near].ip(f"route add {subnet}.0/24 via {network.cable(near, far).far.address()}")
    network["a"].sysctl("ipv4.ping_group_range", "65534 65534")
    drop(network["b"], "input", "meta l4proto udp")
    a = probe(*peers, start=partial(network["a"].start, unprivileged=True))
    until(lambda: all(map(a.delays, peers)))  # asking each hop twice would take 100 s
    routers = way(network, DIRECT[:-1])
    assert [a.routes(peer)[-1] for peer in peers] == [[*routers, peer] for peer in peers]

    # The routers had no answers left for most of these flows, but now they may confirm them.
    assumed = {tuple(a.announcements(peer)[0].get("assumed", ())) for peer in peers}
    assert {(0, 1)} <= assumed <= {(), (0,), (1,), (0, 1)}

    def unconfirmed():
        return sum("assumed" in a.announcements(peer)[-1] for peer in peers)

    at_first = unconfirmed()
    until(lambda: unconfirmed() <= at_first - 3, seconds=90)
    until(lambda: all(a.delays(f"router {router}") for router in routers))


def test_a_prober_that_comes_and_goes_causes_no_loss(network, host):
    a = host("a")
    a.wait_for_samples("b", 3)
    b = host("b")
    a.wait_for_samples("b", 40)  # more than its closed port could give in the time allowed
    b.process.send_signal(signal.SIGKILL)
    time.sleep(3)
    a.wait_for_samples("b", 1)
    assert None not in a.delays("b")
    assert changes(a.routes("b")) == [way(network, DIRECT)]


def test_a_peer_that_drops_udp_is_pinged(network, host):
    network["a"].sysctl("ipv4.ping_group_range", "65534 65534")
    drop(network["b"], "input", "meta l4proto udp")
    for version, a in {version: host("a", version=version) for version in VERSIONS}.items():
        until(lambda a=a: len(a.delays("b")) >= 40)
        assert None not in a.delays("b")
        assert changes(a.routes("b")) == [way(network, DIRECT, version)]


def test_a_silent_router_and_a_name_that_does_not_resolve_stop_nothing(network, host):
    drop(network["r2"], "output", "icmp type time-exceeded")
    a, _ = host("a", "nowhere.invalid"), host("b")
    a.wait_for_samples("b", 10)
    first, _, last = way(network, DIRECT)
    assert changes(a.routes("b")) == [[first, last]]
    assert a.announcements("b")[-1]["silent"] == [0, 1]
    assert "nowhere.invalid is not probed: its name does not resolve" in a.stop()


def test_a_name_that_gives_a_loopback_address_is_not_probed_from_another(host):
    a = host("a", "localhost")
    a.wait_for_samples("b", 1)
    assert "localhost is not probed: it is 127.0.0.1" in a.stop()


def test_a_peer_never_reached_gets_a_route_and_a_notice(network, host):
    with faults.cut(network.cable("r1", "r2")):
        a = host("a")
        until(lambda: a.announcements("b") and any("cause" in record for record in a.records))
        first, _, last = way(network, DIRECT)
        assert a.announcements("b")[0]["way_out"] == [first, last]
        assert a.announcements("b")[0]["silent"] == [0, 1]
        assert a.delays("b") == []
    until(lambda: a.routes("b")[-1] == way(network, DIRECT))
    assert a.announcements("b")[-1]["silent"] == [0, 0, 0]


@pytest.mark.parametrize(
    ("own", "configured", "prefix"),
    [
        ("10.99.0.2", "/27", 27),
        ("10.99.0.2", " peer 10.98.0.0/24", None),
        ("fd99::2", "/112 nodad", 112),
    ],
)
def test_the_prefix_is_that_of_the_address_that_it_sends_from(
    network, probe, own, configured, prefix
):
    network["a"].ip(f"address add {own}{configured} dev {network.cable('a', 'r1').near.device}")
    peer = network.address("b", 6 if ":" in own else 4)
    there = partial(network["a"].start, unprivileged=True)
    a = probe(f"a={own}", f"b={peer}", "--name=a", "--interval=50ms", start=there)
    until(lambda: a.announcements("b"))
    assert a.announcements("b")[0].get("prefix") == prefix


def test_a_queue_is_measured_as_fping_measures_it(network, host):
    a, _ = host("a"), host("b")
    a.wait_for_samples("b", 20)
    with faults.queue(network.cable("r1", "r2")):
        a.wait_for_samples("b", 10)
        lines = network["a"].run(["fping", "-c", "30", "-p", "50", network.address("b")])
        ours = statistics.median(a.delays("b")[-30:])
    theirs = statistics.median(float(line.split()[5]) for line in lines.splitlines())
    assert theirs > 10
    assert ours == pytest.approx(theirs, rel=0.3)
