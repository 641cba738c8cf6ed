"""Other makers' reflectors and senders, the first release's packets, and unusual addresses."""

import random
import struct
from functools import partial

from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as ScapyReply
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as ScapyRequest

from tests.probe.support import udp, until
from tests.probe.wired import ScapyReflector, built, is_blocked, lost, more, samples, started
from tools.lab import faults

A, B, C = "127.0.0.2", "127.0.0.3", "127.0.0.4"


def test_short_replies_from_twamp_light_and_from_the_first_release_are_no_loss(probe, port):
    with ScapyReflector(B, length=41) as light, ScapyReflector(C, port, counts=False) as released:
        peers = f"a={A}", f"b={B}:{light.port}", f"c={C}"
        a = probe(*peers, "--name=a", "--port", port, "--interval=50ms", "--size=1000")
        for target in "bc":
            more(a, 10, target, size=1000)
            assert samples(a, target)
            assert lost(a, target) == lost(a, target, size=1000) == []
    assert {len(packet) for packet in light.requests} == {44, 1000 - 28}
    [padding] = ScapyRequest(max(light.requests, key=len)).tlv_objects
    assert (padding.type, padding.len) == (1, 1000 - 28 - 44 - 4)
    # The first release knows a request by these zeros.
    assert {packet[16:44] for packet in released.requests} == {bytes(28)}


def test_requests_are_answered_in_kind_and_numbered_for_each_session(probe, port):
    a = probe(f"a={A}", f"b={B}", "--name=a", "--port", port)
    light = struct.pack("!IQH", 70, 1, 1)  # RFC 5357: padding follows, random or zeros
    noise = random.Random(4).randbytes(100)
    with udp(B) as peer:

        def reply_to(request):
            peer.sendto(request, (A, port))
            reply = peer.recv(2000)
            assert len(reply) == len(request)
            assert reply[24:38] == request[:14]
            return reply

        for request in light + bytes(27), light + noise[:27], light + noise:
            reply_to(request)
        assert reply_to(bytes(ScapyRequest(ssid=3)) + noise)[44:] == noise
        asked = [bytes(ScapyRequest(seq=90, ssid=ssid)) for ssid in (5, 6, 5, 5, 6)]
        assert [ScapyReply(reply_to(each)).seq for each in asked] == [0, 0, 1, 2, 1]
        a.stop()
        assert len(peer.recv(2000)) < 41  # the goodbye, which no other prober takes for a reply


def test_a_longer_time_out_measures_a_slow_reply(probe, port):
    with ScapyReflector(B) as peer:
        a = probe(f"a={A}", f"b={B}:{peer.port}", "--name=a", "--port", port, "--lost-after=9s")
        more(a, 1)
        peer.slow_back = 2.2
        until(lambda: any(delay and delay > 2200 for delay in a.delays("b")))
        peer.slow_back = 0
        assert lost(a) == []


def test_link_local_peers(probe):
    with built([("a", "b")]) as network:
        device = network.cable("a", "b").near.device
        peers = f"a=fe80::a%{device}", f"b=fe80::b%{device}"

        def start(name):
            there = partial(network[name].start, unprivileged=True)
            return probe(*peers, "--name", name, "--interval=50ms", start=there)

        for name in "ab":
            network[name].ip(f"address add fe80::{name}/64 dev {device} nodad")
        a = start("a")
        more(a, 1)  # by refusal
        b = start("b")
        more(a, 20), more(b, 20, "a")
        assert lost(a) == lost(b, "a") == []
        assert len(a.routes("b")[-1]) == 1


def test_the_interface_is_used_in_place_of_the_best_route_and_found_again(probe):
    with built([("a", "r1"), ("r1", "b")]) as network:
        target = network.address("b")

        def lay():
            far = f"peer name side netns {network['r1'].path}"
            network["a"].ip(
                f"link add side up type veth {far}", "address add 10.77.0.1/24 dev side"
            )
            network["r1"].ip("link set side up", "address add 10.77.0.2/24 dev side")
            network["a"].ip(f"route add {target} via 10.77.0.2 metric 500")

        network["b"].ip(f"route add default via {network.cable('b', 'r1').far.address()}")
        lay()
        with faults.cut(network.cable("a", "r1")):
            a = started(probe, network, "a", "--interface=side", hosts="b")
            more(a, 1)
            assert a.announcements("b")[0]["addresses"] == ["10.77.0.1", target]
            network["a"].ip("link delete side")
            until(lambda: is_blocked(a, "cannot send"))
            lay()
            until(lambda: more(a, 1)[-1]["delay_ms"])
