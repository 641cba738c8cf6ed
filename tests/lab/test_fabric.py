"""Each variant of the fabric is what it claims to be, as plain sockets see it."""

import socket
from itertools import pairwise

import pytest

from tools.lab.fabric import VARIANTS
from tools.lab.truth import Truth

pytestmark = pytest.mark.parametrize("version", [4, 6])

# From Linux's headers: the family, the level, and the options for the TTL and for errors.
OPTIONS = {
    4: (socket.AF_INET, socket.IPPROTO_IP, socket.IP_TTL, 11),
    6: (socket.AF_INET6, socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 25),
}


def traces(network, source, target, version, hops):
    """The ports that answer 64 flows, hop by hop, with the limits on ICMP lifted."""
    family, level, set_ttl, receive_errors = OPTIONS[version]
    ports, found = Truth.of(network, version).ports, set()
    for node in {cable.near.node for cable in network.cables}:
        network[node].sysctl("ipv4.icmp_ratemask", 0)
        network[node].sysctl("ipv6.icmp.ratemask", 255)  # a type that is never sent
    for port in range(6000, 6064):
        with network[source].entered(), socket.socket(family, socket.SOCK_DGRAM) as sender:
            sender.bind((network.address(source, version), port))
            sender.setsockopt(level, receive_errors, 1)
            sender.settimeout(5)
            route = []
            for ttl in range(1, hops + 1):
                sender.setsockopt(level, set_ttl, ttl)
                sender.sendto(b"x", (network.address(target, version), 5000))
                [(_, _, error)] = sender.recvmsg(1, 256, socket.MSG_ERRQUEUE)[1]
                router = error[20:24] if version == 4 else error[24:40]
                route.append(ports[socket.inet_ntop(family, router)])
            found.add(tuple(route))
    return found


def test_routers_answer_from_the_port_that_faces_the_hop_before(version):
    with VARIANTS["ports"].network() as network:
        before = traces(network, "h1a", "h2a", version, 3)
        with network.draining("s3"):
            drained = traces(network, "h1a", "h2a", version, 3)
    assert all(far.name == f"to-{near.device}" for way in before for near, far in pairwise(way))
    assert {spine.device for _, spine, _ in before} == {"s1", "s2", "s3"}
    assert {spine.device for _, spine, _ in drained} == {"s1", "s2"}


def test_linux_answers_from_another_port_on_ipv4_only(version):
    with VARIANTS["linux-defaults"].network() as network:
        found = traces(network, "h1a", "h2a", version, 3)
    assert any(leaf.name != f"to-{spine.device}" for _, spine, leaf in found) == (version == 4)


def test_routers_answer_from_loopbacks(version):
    with VARIANTS["loopbacks"].network() as network:
        found = traces(network, "h1a", "h2a", version, 3)
    assert {port.name for way in found for port in way} == {"lo"}


def test_no_router_lies_between_the_hosts_of_a_leaf(version):
    with VARIANTS["subnets"].network() as network:
        assert traces(network, "h1a", "h1b", version, 1) == {(("h1b", "to-l1"),)}


def test_both_of_a_doubled_cable_are_used(version):
    with VARIANTS["doubled"].network() as network:
        found = traces(network, "h1a", "h2a", version, 2)
    assert {spine.name for _, spine in found if spine.device == "s1"} == {"to-l1", "to-l1-2"}


def test_both_uplinks_are_used(version):
    with VARIANTS["two-uplinks"].network() as network:
        assert {leaf.device for (leaf,) in traces(network, "m", "h3a", version, 1)} == {"l1", "l2"}
