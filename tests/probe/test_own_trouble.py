"""Silence that is not the network's gives notices, and silence that is gives losses."""

import asyncio
import socket
import time
from contextlib import ExitStack
from itertools import pairwise

import pytest

from pipeline.tasks import first_to_finish
from producers.probe.flows.flows import Flows
from producers.probe.listing.peers import parse_peer
from producers.probe.plan import Plan
from producers.probe.wire import Wire
from tests.probe.support import until
from tests.probe.wired import (
    LINE,
    PAIR,
    ScapyReflector,
    allow_ping,
    built,
    is_blocked,
    lost,
    more,
    notices,
    rule,
    started,
)
from tools.lab import faults

A, B = "127.0.0.2", "127.0.0.3"


def test_a_nat_that_keeps_the_old_translation(probe):
    """One peer has a reflector, and the other answers pings."""
    with built([*LINE, ("r2", "c")]) as network, ExitStack() as stack:
        nat, uplink = network["r1"], network.cable("r1", "r2").near
        old, new = "10.88.2.50", "10.88.2.60"
        nat.ip(*(f"address add {address} dev {uplink.device}" for address in (old, new)))
        for peer in "bc":
            network[peer].ip(f"route add default via {network.cable(peer, 'r2').far.address()}")
        with network["b"].entered():
            stack.enter_context(ScapyReflector(network.address("b"), 8620))
        allow_ping(network["a"])
        with rule(nat, "postrouting", f"ip saddr {network.address('a')} snat ip to {old}", "nat"):
            a = started(probe, network, "a", hosts="abc")
            more(a, 10), more(a, 30, "c")
            failover = f"insert rule inet nat_postrouting c ip saddr {network.address('a')}"
            nat.run(["nft", f"{failover} snat ip to {new}"])
            network["r2"].ip(f"route add blackhole {old}")
            for peer in "bc":
                until(lambda peer=peer: any("NAT" in str(each) for each in notices(a, peer)))
                more(a, 10, peer)
                assert notices(a, peer)[-1] is None
                assert lost(a, peer) == []


def test_a_dead_member_is_not_taken_for_a_nat(probe):
    with built(PAIR) as network:
        started(probe, network, "b")
        a = started(probe, network, "a")
        more(a, 5)
        for member in 0, 1:
            since = len(a.records)
            with faults.loss(network.cable("r1", "r2", member), 1):
                more(a, 80 if more(a, 25)[-1]["delay_ms"] is None else 1)
            if lost(a, "b", since):
                break
        assert len(lost(a)) >= 80
        assert notices(a) == []


@pytest.mark.parametrize("version", [4, 6])
def test_an_address_that_this_host_cannot_send_to_or_from(probe, version):
    with built(LINE) as network:
        own, target = (f"10.99.0.{n}" if version == 4 else f"fd99::{n}" for n in (1, 2))
        way = "a", "r1", "r2", "b"
        for address, nodes in (own, way[::-1]), (target, way):
            network[nodes[-1]].ip(f"address add {address} dev lo")
            for near, far in pairwise(nodes):
                via = network.cable(near, far).far.address(version)
                network[near].ip(f"route add {address} via {via} metric 9")
        _, a = (started(probe, network, name, f"a={own}", f"b={target}", hosts="") for name in "ba")
        troubles = [
            (f"route {{}} unreachable {target} metric 1", "add", "delete", "cannot send to it"),
            (f"address {{}} {own} dev lo", "delete", "add", "no longer has the address"),
        ]
        for command, begin, end, words in troubles:
            more(a, 5)
            network["a"].ip(command.format(begin))
            until(lambda words=words: is_blocked(a, words))
            network["a"].ip(command.format(end))
        more(a, 15)
        assert notices(a)[-1] is None
        assert lost(a) == []


def test_a_peer_behind_a_firewall_is_lost_only_when_it_dies(probe):
    with built(LINE) as network, rule(network["b"], "output", "meta l4proto icmp drop"):
        a = started(probe, network, "a")
        until(lambda: is_blocked(a, "has not answered yet"))
        b = started(probe, network, "b")
        more(a, 5)
        b.stop()
        until(lambda: is_blocked(a, "its prober has stopped"))
        time.sleep(1.5)
        b = started(probe, network, "b")
        more(a, 15)
        assert notices(a)[-1] is None
        assert lost(a) == []
        b.process.kill()
        until(lambda: len(lost(a)) > 5)
        assert notices(a)[-1] is None


async def test_losses_wait_for_a_second_look_at_the_name(port):
    plan, records, looks = Plan("a", 0.02, 1, port, timeout=0.2), [], []

    async def look_again():
        looks.append(len(records))
        await asyncio.sleep(0.5)
        return True

    wire = Wire(plan, A, Flows(plan, 1))
    wire.open(socket.AF_INET)
    with wire.listening(), ScapyReflector(B, port) as peer:
        peer.lose_out = lambda: len(records) > 10
        await asyncio.wait_for(wire.probe(parse_peer(B), B, records.append, look_again), 20)
    assert len(looks) == 1
    assert all(record.get("delay_ms", 1) for record in records)


async def test_a_host_that_is_no_longer_answered_is_told(port):
    def wire_at(address):
        plan = Plan(address, 0.02, 1, port, timeout=0.2)
        wire = Wire(plan, address, Flows(plan, 1))
        wire.open(socket.AF_INET)
        return wire

    a, b, records = wire_at(A), wire_at(B), []

    async def drop_it():
        await asyncio.to_thread(until, lambda: len(records) > 10)
        b.admit(frozenset())
        await asyncio.sleep(1.5)

    b.admit(frozenset([A]))
    with a.listening(), b.listening():
        probing = a.probe(parse_peer(B), B, records.append, lambda: asyncio.sleep(0, False))
        await first_to_finish(probing, drop_it())
    assert any("no longer lists this host" in record.get("cause", "") for record in records)
    assert all(record.get("delay_ms", 1) for record in records)
