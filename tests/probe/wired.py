"""What the tests of packets share: networks with Linux's defaults, firewalls, and foreign peers."""

import socket
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from functools import partial

from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as ScapyReply
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as ScapyRequest

from tests.probe.support import udp, until
from tests.support import require
from tools.lab.namespace import missing_tool
from tools.lab.network import Answers, Network

LINE = [("a", "r1"), ("r1", "r2"), ("r2", "b")]
PAIR = [("a", "r1"), ("r1", "r2"), ("r1", "r2"), ("r2", "b")]
NTP_TO_UNIX = 2_208_988_800


def built(cables, **options):
    reason = missing_tool()
    require(reason is None, f"no test network: {reason}")
    return Network(cables, answers=Answers.DEFAULT, **options)


def started(probe, network, name, *flags, version=4, hosts="ab"):
    peers = (f"{node}={network.address(node, version)}" for node in hosts)
    there = partial(network[name].start, unprivileged=True)
    return probe(*peers, "--name", name, "--interval=50ms", "--lost-after=.5s", *flags, start=there)


def allow_ping(node):
    node.sysctl("ipv4.ping_group_range", "65534 65534")


@contextmanager
def rule(node, hook, text, kind="filter"):
    table = f"inet {kind}_{hook}"
    chain = f"chain c {{ type {kind} hook {hook} priority 0; {text}; }}"
    node.run(["nft", "--file", "-"], stdin=f"table {table} {{\n{chain}\n}}\n")
    yield
    node.run(["nft", f"delete table {table}"])


def drop(node, hook, match):
    chain = f"chain c {{ type filter hook {hook} priority 0; {match} drop; }}"
    node.run(["nft", "--file", "-"], stdin=f"table inet firewall {{\n{chain}\n}}\n")


def samples(prober, target="b", since=0, size=None, dscp=None):
    return [
        record
        for record in prober.records[since:]
        if "delay_ms" in record
        and (record["target"], record.get("ip_size"), record.get("ip_dscp")) == (target, size, dscp)
    ]


def lost(prober, *arguments, **which):
    return [each for each in samples(prober, *arguments, **which) if each["delay_ms"] is None]


def more(prober, count, target="b", **which):
    """Waits for so many further samples, and returns them."""
    since = len(prober.records)
    until(lambda: len(samples(prober, target, since, **which)) >= count)
    return samples(prober, target, since, **which)


def ways(records):
    return Counter(record.get("hurt_way") for record in records)


def notices(prober, target="b", size=None):
    """The cause of each block, and None for each end of one."""
    return [
        record.get("cause")
        for record in list(prober.records)
        if "probing" in record and (record.get("target"), record.get("ip_size")) == (target, size)
    ]


def is_blocked(prober, words, **which):
    return words in "".join(filter(None, notices(prober, **which)[-1:]))


class ScapyReflector:
    """Another maker's reflector, with faults and a clock that a test may change as it runs."""

    def __init__(self, address, port=0, length=44, counts=True):
        self._socket, self._length, self._counts = udp(address, port), length, counts
        self.port = self._socket.getsockname()[1]
        self.requests, self.numbers = [], Counter()
        self.clock = time.time
        self.lose_out = self.lose_back = lambda: False
        self.slow_out = self.slow_back = 0.0

    def __enter__(self):
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._socket.settimeout(None)
        self._thread.start()
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._socket.close()

    def _run(self):
        with suppress(OSError):
            while (received := self._socket.recvfrom(2000))[1]:
                if len(received[0]) >= 44 and not self.lose_out():
                    self._reflect(*received)

    def _reflect(self, packet, sender):
        time.sleep(self.slow_out)
        arrived, request = self.clock() + NTP_TO_UNIX, ScapyRequest(packet)
        self.requests.append(packet)
        number = self.numbers[sender] if self._counts else request.seq
        self.numbers[sender] += 1
        left = self.clock() + NTP_TO_UNIX
        reply = bytes(ScapyReply(seq=number, seq_sender=request.seq, ts_rx=arrived, ts=left))
        time.sleep(self.slow_back)
        if not self.lose_back():
            self._socket.sendto(reply[: self._length], sender)
