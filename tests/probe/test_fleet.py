"""Real probers on loopback addresses, while their list and their names change."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as ScapyReply
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as ScapyRequest

from pipeline.cli.parser import parse
from tests.probe.support import udp, until
from tests.support import json_lines, sak
from tools.harness import SAK

A, B, C, D = (f"127.0.0.{n}" for n in range(2, 6))

# The real command, with a file for its DNS.
WITH_HOSTS = """
import pathlib, socket, time
look_up = socket.getaddrinfo
def from_file(name, *more, **options):
    address = pathlib.Path({path!r}).read_text()
    if address == "hang":
        time.sleep(60)
    return look_up(address or "?", *more, **options, flags=socket.AI_NUMERICHOST)
socket.getaddrinfo = from_file
import pipeline.__main__
"""


def listing(**hosts):
    return "".join(f"{name}={address}\n" for name, address in hosts.items())


def notices(prober, probing):
    found = (each for each in list(prober.records) if each.get("probing") == probing)
    return [(each["source"], each.get("target")) for each in found]


def alerts_of(write, *probers):
    files = [write(json_lines(each.records), f"{n}.jsonl") for n, each in enumerate(probers)]
    ran = sak("replay", *files, "--alerts", alerts := write("", "alerts.jsonl"))
    assert ran.code == 0, ran.err
    return [line for line in alerts.read_text().splitlines() if '"firing"' in line]


@pytest.fixture
def peers(tmp_path):
    return tmp_path / "peers.txt"


@pytest.fixture
def host(probe, port, peers):
    def start(name, *more, file=peers, **options):
        flags = "--name", name, "--port", port, "--interval", "50ms", "--lost-after", "500ms"
        return probe("--peers", file, *flags, *more, **options)

    return start


def test_the_file_is_followed_however_it_is_replaced(host, peers, port):
    peers.write_text(listing(a=A, b=B))
    a, spare = host("a"), peers.with_name("spare")

    def by_rename(text):
        spare.write_text(text)
        spare.replace(peers)

    def by_link(text):
        (target := peers.with_name(f"version-{time.time()}")).write_text(text)
        spare.symlink_to(target)
        spare.replace(peers)

    def after_a_gap(text):
        peers.unlink()
        time.sleep(1)
        peers.write_text(text)

    def in_halves(text):
        with peers.open("w") as file:
            for piece in "", text[:-2], text[-2:]:  # the middle is a list, with a wrong address
                time.sleep(1 if piece else 0)
                file.write(piece)
                file.flush()

    ways = [peers.write_text, by_rename, by_link, by_link, after_a_gap, in_halves]
    for n, replace in enumerate(ways):
        replace(f"a={A}\np{n}=127.0.0.3{n}\n")
        a.wait_for_samples(f"p{n}", 1)
    with udp(B) as removed:
        removed.sendto(bytes(ScapyRequest(seq=5)), (A, port))
        assert ScapyReply(removed.recv(100)).seq_sender == 5
    assert "WARNING" not in a.stop().replace("WARNING samples left out", "")
    assert notices(a, "ended") == [("a", name) for name in ("b", "p0", "p1", "p2", "p3", "p4")]
    assert {each["addresses"][1] for each in a.announcements("p5")} == {"127.0.0.35"}
    assert a.records[-1]["probing"] == "paused"


def test_a_bad_edit_keeps_the_list_and_sighup_does_not_wait(host, peers):
    peers.write_text(listing(a=A, b=B))
    a = host("a")
    for text in listing(a=A, b="127.0.0.256"), "":
        peers.write_text(text)
        for _ in range(2):
            a.process.send_signal(signal.SIGHUP)
            time.sleep(0.7)
    a.wait_for_samples("b", 1)
    peers.write_text(listing(a=A, c=C))
    a.wait_for_samples("c", 1)
    bad, empty = (line for line in a.stop().splitlines() if "old list" in line)
    assert "peers.txt, line 2" in bad
    assert "lists no peers" in empty


def test_changes_raise_nothing_and_a_death_is_told(host, peers, write):
    peers.write_text(listing(a=A, b=B, c=C))
    a, b, c = map(host, "abc")
    a.wait_for_samples("c", 60)

    d = host("d", file=(ahead := write(listing(a=A, b=B, c=C, d=D), "ahead.txt")))
    until(lambda: len(notices(d, "blocked")) == 3 or len(d.delays("a")) > 20)  # if it can ping
    peers.write_text(ahead.read_text())
    a.wait_for_samples("d", 40)

    b.stop()
    again = host("b")
    again.wait_for_samples("a", 40)

    for file in peers, ahead:  # c leaves, and a is renamed
        file.write_text(listing(z=A, b=B, d=D))
        time.sleep(1.5)
    until(lambda: ("c", None) in notices(c, "ended"))
    c.process.kill()
    d.wait_for_samples("z", 240)
    assert (a.records[-1]["source"], notices(a, "ended")) == ("z", [("a", "c"), ("a", None)])
    assert alerts_of(write, a, b, c, d, again) == []

    d.process.send_signal(signal.SIGSTOP)  # its port stays open, so it does not even refuse
    until(lambda: a.delays("d").count(None) > 120)
    told = alerts_of(write, a, b, c, d, again)
    assert told
    assert all(re.search(r'"d:|:d"', line) for line in told)


def test_fanned_out_hosts_choose_each_other(host, peers):
    peers.write_text(listing(**{f"h{n}": f"127.0.0.{n + 2}" for n in range(5)}))
    probers = {f"h{n}": host(f"h{n}", "--fanout", 2) for n in range(5)}

    def pairs():
        records = (each for prober in probers.values() for each in list(prober.records))
        return {(each["source"], each["target"]) for each in records if each.get("delay_ms")}

    until(lambda: len(pairs()) >= 10)
    time.sleep(0.5)
    assert sorted(source for source, _ in pairs()) == sorted([*probers] * 2)
    assert pairs() == {pair[::-1] for pair in pairs()}


def test_a_name_is_blocked_until_it_resolves_and_moves_with_no_loss(host, peers, write):
    peers.write_text(listing(a=A, b="b.test"))
    dns = write("", "dns")
    a = host("a", command=[sys.executable, "-c", WITH_HOSTS.format(path=str(dns))])
    old, _ = (host("b", file=write(listing(a=A, b=at), at)) for at in (B, C))
    until(lambda: notices(a, "blocked"))
    assert a.records[0]["cause"] == "its name does not resolve"
    dns.write_text(B)
    a.wait_for_samples("b", 20)
    assert notices(a, "on") == [("a", "b")]

    dns.write_text(C)
    old.process.send_signal(signal.SIGSTOP)
    until(lambda: a.routes("b")[-1] == [C], seconds=10)
    a.wait_for_samples("b", 20)
    assert None not in a.delays("b")


def test_a_look_up_that_hangs_does_not_hold_up_the_end(host, peers, write):
    peers.write_text(listing(a=A, b="b.test"))
    script = WITH_HOSTS.format(path=str(write("hang", "dns")))
    a = host("a", command=[sys.executable, "-c", script])
    host("c", f"c={C}", command=[sys.executable, "-c", script])  # they share the machine
    time.sleep(0.3)
    a.stop()
    assert notices(a, "paused") == [("a", None)]


def full_pipe():
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    while True:
        try:
            os.write(writer, b"\n" * 4096)
        except BlockingIOError:
            os.set_blocking(writer, True)
            return reader, writer


@pytest.mark.parametrize("to_kafka", [False, True])
def test_sigterm_ends_it_when_nobody_reads(port, to_kafka):
    reader, writer = full_pipe()
    with udp(B, port) as peer, socket.create_server(("127.0.0.1", 0)) as silent_broker:
        flags = f"probe a={A} b={B} --name a --port {port} --interval 20ms"
        flags += f" --bootstrap 127.0.0.1:{silent_broker.getsockname()[1]}" * to_kafka
        process = subprocess.Popen([*SAK, *flags.split()], stdout=writer, stderr=writer)
        try:
            peer.settimeout(30)
            for _ in range(50):  # it probes although it cannot even log
                request = ScapyRequest(peer.recv(100))
                peer.sendto(bytes(ScapyReply(seq_sender=request.seq, ts_rx=1, ts=1)), (A, port))
            process.terminate()
            assert process.wait(15) == (1 if to_kafka else 0)
        finally:
            process.kill()
            os.close(reader), os.close(writer)


def test_further_signals_change_nothing(host, peers):
    peers.write_text(listing(a=A, b=B))
    a = host("a")
    a.wait_for_samples("b", 1)
    (limit := threading.Timer(10, a.process.kill)).start()
    while a.process.poll() is None:
        a.process.terminate()
        time.sleep(0.001)
    limit.cancel()
    a.stop()
    assert notices(a, "paused") == [("a", None)]


def test_sizes_and_classes_come_from_the_environment_and_the_file(monkeypatch, write):
    config = write("[probe]\ndscp = [0, 46]\n", "sak.toml")
    for text in "1400,1500", "1400 1500", "[1400, 1500]":
        monkeypatch.setenv("SAK_SIZE", text)
        given = parse(["probe", "--config", str(config)])
        assert (given.size, given.dscp) == ([1400, 1500], [0, 46])
