"""The test network does what it says, as fping and plain sockets see it."""

import socket
import statistics
import subprocess
from contextlib import suppress

import pytest

from tools.lab import faults
from tools.lab.network import Network

PLAN = [("a", "r1"), ("b", "r2"), ("c", "r3"), ("r1", "r2"), ("r1", "r3"), *[("r2", "r3")] * 2]
both_versions = pytest.mark.parametrize("version", [4, 6])


@pytest.fixture(scope="module")
def network():
    with Network(PLAN) as network:
        yield network


def round_trips(network, version, count=20):
    """The answered pings from a to b, in ms."""
    command = ["fping", "-q", f"-C{count}", "-p5", "-i1", "-t200", network.address("b", version)]
    report = network["a"].start(command, stderr=subprocess.PIPE, text=True).communicate()[1]
    return [float(time) for time in report.rpartition(" : ")[2].split() if time != "-"]


def arriving_flows(network, source, target, version):
    """Which of 40 source ports get a datagram through."""
    family = socket.AF_INET if version == 4 else socket.AF_INET6
    with network[target].entered(), socket.socket(family, socket.SOCK_DGRAM) as receiver:
        receiver.bind((network.address(target, version), 5000))
        receiver.settimeout(0.1)
        for port in range(6000, 6040):
            with network[source].entered(), socket.socket(family, socket.SOCK_DGRAM) as sender:
                sender.bind(("", port))
                sender.sendto(b"x", receiver.getsockname())
        ports = set()
        with suppress(TimeoutError):
            while True:
                ports.add(receiver.recvfrom(1)[1][1])
        return ports


@both_versions
def test_a_queue_delays_without_loss_until_it_is_lifted(network, version):
    with faults.queue(network.cable("r1", "r2")):
        queued = round_trips(network, version)
    assert len(queued) == 20
    assert statistics.median(queued) > 10 > statistics.median(round_trips(network, version))


@both_versions
def test_loss_drops_its_share(network, version):
    with faults.loss(network.cable("r1", "r2"), 0.25):
        assert 115 < len(round_trips(network, version, count=200)) < 185


@both_versions
def test_one_direction_can_be_routed_round_a_cut(network, version):
    cable = network.cable("r1", "r2")
    with faults.cut(cable):
        with network.avoiding(cable):
            assert len(arriving_flows(network, "a", "b", version)) == 40
            assert not arriving_flows(network, "b", "a", version)
        assert not arriving_flows(network, "a", "b", version)


@both_versions
def test_each_flow_keeps_to_one_member_of_a_pair(network, version):
    survivors = []
    for member in 0, 1:
        with faults.cut(network.cable("r2", "r3", member)):
            survivors.append(arriving_flows(network, "b", "c", version))
    assert all(survivors)
    assert sorted([*survivors[0], *survivors[1]]) == list(range(6000, 6040))


@both_versions
def test_there_is_no_route_out(network, version):
    for node in "a", "r1":
        assert "default" not in network[node].run(["ip", f"-{version}", "route"])


def test_an_unprivileged_command_cannot_change_the_network(network):
    assert network["a"].run(["id", "-u"], unprivileged=True) == "65534\n"
    with pytest.raises(RuntimeError, match="not permitted"):
        network["a"].run(["ip", "link", "set", "lo", "up"], unprivileged=True)


def test_an_error_leaves_nothing_behind():
    before = socket.if_nameindex()
    with pytest.raises(KeyError), Network([("a", "b")]) as network:
        sleeper = network["a"].start(["sleep", "60"])
        assert socket.if_nameindex() == before
        network["no such node"]
    assert sleeper.poll() is not None
