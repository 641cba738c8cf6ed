"""The whole command, on loopback addresses."""

import asyncio
import signal
import socket
import statistics
import sys
import time
from contextlib import closing, suppress

import numpy as np
import pytest
from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as ScapyReply
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as ScapyRequest

from producers.probe.packets.exchange import Exchange, Unanswered
from producers.probe.packets.ports import Answer, Kind, StampPort
from producers.probe.packets.rates import IcmpAllowances
from producers.probe.packets.reflector import REFLECTIONS_PER_SECOND
from producers.probe.packets.sockets import Binding
from tests.probe.support import udp, until
from tests.support import json_lines, replay, sak

A, B, STRANGER = "127.0.0.2", "127.0.0.3", "127.0.0.4"
NTP_TO_UNIX = 2_208_988_800
IP_RECVTTL = 12


@pytest.fixture
def host(probe, port):
    def start(name, *more, **options):
        flags = "--name", name, "--port", port, "--interval", "20ms"
        return probe(f"a={A}", f"b={B}", *more, *flags, **options)

    return start


def without(*packages):
    """`sak`, where these are not installed."""
    hide = f"import sys; sys.modules.update(dict.fromkeys({packages}))"
    return [sys.executable, "-c", f"{hide}; import pipeline.__main__"]


def drained(opened):
    opened.settimeout(0.3)
    packets = []
    with suppress(TimeoutError):
        while True:
            packets.append(opened.recv(2000))
    return packets


def test_two_probers_replay_together(host, write):
    a, b = host("a"), host("b", command=without("numpy", "aiokafka", "rich", "scipy", "polars"))
    a.wait_for_samples("b", 30)
    b.wait_for_samples("a", 30)
    a.stop(), b.stop()
    assert a.records[0] | {"ts": 0} == {
        "ts": 0,
        "source": "a",
        "target": "b",
        "way_out": [B],
        "silent": [0],
        "addresses": [A, B],
    }
    times = [record["ts"] for record in a.records]
    assert times == sorted(times)
    snapshot = replay(write(json_lines(a.records), "a.jsonl"), write(json_lines(b.records)))
    assert {link["link"] for link in snapshot["links"]} == {A, B}


def test_kafka_gets_routes_and_samples(host, topics, bootstrap):
    light = without("numba", "scipy", "polars", "rich", "networkx", "aiohttp")
    a = host("a", "--bootstrap", bootstrap, "--topic", topics.input, command=light)
    until(lambda: any("delay_ms" in record for record in topics.read(topics.input)))
    a.stop()
    assert topics.read(topics.input)[0]["way_out"] == [B]
    assert a.records == []


def test_a_silent_broker_does_not_stop_the_reflector(host, port):
    with socket.create_server(("127.0.0.1", 0)) as broker, udp(B) as peer:
        host("a", "--bootstrap", f"127.0.0.1:{broker.getsockname()[1]}")
        broker.settimeout(20)
        with broker.accept()[0]:
            peer.sendto(bytes(ScapyRequest(seq=5)), (A, port))
            assert ScapyReply(peer.recv(100)).seq_sender == 5


def test_the_reflector_answers_scapy_and_only_what_it_should(host, port):
    host("a")
    with udp(B) as peer, udp(STRANGER) as stranger:
        peer.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 99)
        request, before = bytes(ScapyRequest(seq=5, ssid=9, ts=12.5)), time.time()
        stranger.sendto(request, (A, port))
        for packet in b"", request[:40], bytes(ScapyReply()), request:
            peer.sendto(packet, (A, port))
        packet = peer.recv(2000)
        assert drained(peer) == drained(stranger) == []
    reply = ScapyReply(packet)
    assert len(packet) == 44
    assert (reply.seq_sender, reply.ssid, reply.ts_sender, reply.ttl_sender) == (5, 9, 12.5, 99)
    assert before - 0.001 < reply.ts_rx - NTP_TO_UNIX <= reply.ts - NTP_TO_UNIX < time.time()


def test_the_reflector_limits_its_rate(host, port):
    host("a")
    request = bytes(ScapyRequest())
    with udp(B) as peer:
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        for _ in range(2 * REFLECTIONS_PER_SECOND):
            peer.sendto(request, (A, port))
        assert 1 <= len(drained(peer)) / REFLECTIONS_PER_SECOND < 1.9


def test_a_slow_reflector_that_repeats_itself_gives_each_true_figure_once(probe, port):
    with udp(B, port) as peer:
        # Slowly, so that requests do not queue for this peer on a busy machine.
        a, answered = probe(f"a={A}", f"b={B}", "--name=a", "--port", port, "--interval=300ms"), 0
        while len(a.delays("b")) < 12:
            request, received = ScapyRequest(peer.recv(100)), time.time() + NTP_TO_UNIX
            time.sleep(0.1)
            reply = ScapyReply(seq_sender=request.seq, ts_rx=received, ts=received + 0.1)
            for _ in range(2):
                peer.sendto(bytes(reply), (A, port))
            answered += 1
        a.stop()
    assert len(a.delays("b")) < answered
    assert 0 < min(a.delays("b")) < 100


@pytest.mark.parametrize(
    "to_kafka", [False, pytest.param(True, marks=pytest.mark.xdist_group("broker"))]
)
def test_sigterm_loses_no_answered_probe(host, port, request, to_kafka):
    flags = ["--lost-after=8s"]  # the test is a slow peer
    if to_kafka:
        topics = request.getfixturevalue("topics")
        flags += "--bootstrap", request.getfixturevalue("bootstrap"), "--topic", topics.input
    with udp(B, port) as peer:
        a, probes = host("a", *flags), 0
        peer.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
        while probes < 20:
            packet, [(_, _, ttl)], *_ = peer.recvmsg(100, 100)
            reply = ScapyReply(seq_sender=ScapyRequest(packet).seq, ts_rx=1, ts=1)
            probes += int.from_bytes(ttl, sys.byteorder) > 1  # the others are the trace's
            time.sleep(0.3 if probes == 20 else 0)  # which marks the last answer
            peer.sendto(bytes(reply), (A, port))
        a.stop()
    records = topics.read(topics.input) if to_kafka else a.records
    delays = np.hstack([record["delay_ms"] for record in records if "delay_ms" in record])
    assert any(delay >= 300 for delay in delays if delay)


def test_a_held_up_process_bends_no_figure(host):
    a, b = host("a"), host("b")
    a.wait_for_samples("b", 10)
    b.process.send_signal(signal.SIGSTOP)
    time.sleep(0.6)
    a.process.send_signal(signal.SIGSTOP)
    b.process.send_signal(signal.SIGCONT)
    before = len(a.delays("b"))
    time.sleep(2.2)  # past the timeout, with about 30 replies waiting
    a.process.send_signal(signal.SIGCONT)
    a.wait_for_samples("b", 25)
    assert None not in a.delays("b")
    assert statistics.median(a.delays("b")[before : before + 25]) < 10


def test_a_loopback_peer_with_no_prober_is_measured(probe, port):
    alone = probe(B, "--port", port, "--interval", "20ms")
    alone.wait_for_samples(B, 2)
    assert None not in alone.delays(B)


def test_a_taken_port_is_named(port):
    with udp(A, port):
        ran = sak("probe", f"a={A}", B, "--name", "a", "--port", port)
    assert ran.code == 2
    assert f"cannot use UDP port {port}" in ran.err


@pytest.fixture
async def exchange(port):
    stamp_port = StampPort(Binding(socket.AF_INET, A, port), IcmpAllowances())
    with closing(stamp_port.socket):
        yield Exchange(stamp_port, B, port)


@pytest.mark.parametrize("step_ns", [-(10**12), -(10**6), 10**6, 10**12])
async def test_a_clock_step_gives_neither_a_delay_nor_a_loss(exchange, monkeypatch, step_ns):
    outcomes, true_time = asyncio.Queue(), time.time_ns
    with monkeypatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: true_time() - step_ns)
        exchange.send(0.01, outcomes.put_nowait)
    assert (await outcomes.get()).delay_ms is None


async def test_a_late_reply_stays_lost(exchange, port):
    outcomes = asyncio.Queue()
    with udp(B, port) as peer:
        exchange.send(0.01, outcomes.put_nowait)
        assert await outcomes.get() is Unanswered.LOST
        late = ScapyReply(seq_sender=ScapyRequest(peer.recv(100)).seq)
        exchange.send(0.01, outcomes.put_nowait)
        peer.sendto(bytes(late), (A, port))
        assert await outcomes.get() is Unanswered.LOST
    assert outcomes.empty()


async def test_a_router_that_quotes_nothing_is_matched_with_the_trace_packet(exchange, port):
    probes, traces = [], []
    with udp(B, port):
        exchange.send(1, probes.append)
        exchange.send(1, traces.append, ttl=1)
        exchange._receive(Answer(Kind.HOP, STRANGER, None, time.time_ns()))
    assert (probes, [outcome.answer.sender for outcome in traces]) == ([], [STRANGER])
