"""Live input: pipes, growing files, and real probers over test hosts."""

import fcntl
import os
import re
import select
import shutil
import signal
import struct
import subprocess
import threading
import time
from collections import deque
from contextlib import ExitStack

import pytest

from tests.kafka.support import delays
from tests.readers.test_probers import SAME_PINGS, SAME_TRACE
from tests.support import ROOT, by_link, require
from tools.harness import SAK, Process, wait_for

DELAY_MS = 20


@pytest.mark.parametrize(
    "text",
    [
        SAME_TRACE["linux"],
        SAME_TRACE["mtr"],
        SAME_TRACE["mtr json"],
        SAME_TRACE["mtr csv"],
        SAME_PINGS["fping"],
        "links,rtt\na,1\n",
    ],
    ids=["traceroute", "mtr", "mtr-json", "mtr-csv", "fping", "csv"],
)
def test_a_result_is_forwarded_while_the_pipe_stays_open(topics, text):
    with Process("send", "-", *topics.flags) as sender:
        sender.type(text + "\n")
        assert wait_for(lambda: topics.read(topics.input), "the first record", 20)
        assert sender.stop() == 0


@pytest.mark.parametrize("named", [False, True], ids=["stdin", "named-pipe"])
def test_a_silent_pipe_holds_up_no_other_input(topics, write, tmp_path, named):
    os.mkfifo(pipe := tmp_path / "pipe")
    inputs = pipe if named else "-", write("links,delay_ms\na,1\n")
    with Process("send", *inputs, *topics.flags) as sender:
        assert wait_for(lambda: delays(topics), "the file's sample", 20) == [1]
        (pipe.write_text if named else sender.type)("links,delay_ms\na,2\n")
        assert wait_for(lambda: delays(topics)[1:], "the pipe's sample", 20) == [2]


def test_follow_reads_through_rotation_and_truncation(topics, write):
    def arrives(expected):
        wait_for(lambda: len(delays(topics)) >= len(expected), f"{expected}", 20)
        assert delays(topics) == expected

    log = write("links,delay_ms\na,1\na,2")
    with Process("send", log, "--follow", *topics.flags) as sender, log.open("a") as old:
        arrives([1])
        log.rename(log.with_suffix(".1"))
        old.write("5\n"), old.flush()
        log.write_text("links,delay_ms\na,3\na,4\n")
        arrives([1, 25, 3, 4])
        log.write_text("a,5\n")
        arrives([1, 25, 3, 4, 5])
        assert sender.stop() == 0


def slow_wire(ends, done):
    """Carries packets between two tunnel devices, holding each for half the round trip."""
    held = deque()
    while not done.is_set():
        wait = max(held[0][0] - time.monotonic(), 0) if held else 0.1
        for end in select.select(ends, [], [], wait)[0]:
            other = ends[1 - ends.index(end)]
            held.append((time.monotonic() + DELAY_MS / 2000, other, os.read(end, 2000)))
        while held and held[0][0] <= time.monotonic():
            os.write(*held.popleft()[1:])


@pytest.fixture
def prober():
    """Four hosts in a row, the middle link slow. Gives a command prefix for the first host."""
    require(all(map(shutil.which, ["ip", "mtr", "fping"])), "needs iproute2, mtr and fping")
    hosts = [f"sak{os.getpid()}h{n}" for n in range(4)]

    def ip(command):
        subprocess.run(["ip", *command.split()], check=True)

    with ExitStack() as stack:
        for host in hosts:
            if subprocess.run(["ip", "netns", "add", host], capture_output=True).returncode:
                pytest.skip("making network namespaces needs root")
            stack.callback(ip, f"netns del {host}")
            settings = "cd /proc/sys/net/ipv4; echo 1 > ip_forward; echo 0 > icmp_ratemask"
            subprocess.run(["ip", "netns", "exec", host, "sh", "-c", settings], check=True)
        for near, far in (hosts[:2], hosts[2:]):
            ip(f"-n {near} link add east type veth peer west netns {far}")
        ends = [os.open("/dev/net/tun", os.O_RDWR) for _ in range(2)]
        for end, host, side in zip(ends, hosts[1:3], ("east", "west"), strict=True):
            stack.callback(os.close, end)
            make_tunnel, without_header = 0x400454CA, 0x1001
            fcntl.ioctl(end, make_tunnel, struct.pack("16sH22x", host.encode(), without_header))
            ip(f"link set {host} netns {host} name {side}")
        for n in range(3):
            for host, side, number in ((hosts[n], "east", 1), (hosts[n + 1], "west", 2)):
                ip(f"-n {host} addr add 198.18.{n}.{number}/24 dev {side}")
                ip(f"-n {host} link set {side} up")
        for host, gateway in zip(hosts, ("0.2", "1.2", "1.1", "2.1"), strict=True):
            ip(f"-n {host} route add default via 198.18.{gateway}")
        done = threading.Event()
        wire = threading.Thread(target=slow_wire, args=(ends, done))
        wire.start()
        stack.callback(wire.join)
        stack.callback(done.set)
        yield ["ip", "netns", "exec", hosts[0]]


def pipe_to_kafka(command, topics):
    with subprocess.Popen(command, stdout=subprocess.PIPE) as probing:
        send = [*SAK, "send", "-", "--source", "here", *topics.flags]
        subprocess.run(send, stdin=probing.stdout, check=True)


@pytest.mark.parametrize("form", ["--report", "--raw", "--json", "--csv"])
def test_real_mtr_shows_the_delay_on_its_link(prober, topics, form):
    with topics.service():
        pipe_to_kafka([*prober, "mtr", form, "-n", "-c10", "-i0.1", "-G1", "198.18.2.2"], topics)
        first, slow, last = by_link(topics.snapshot_with(samples=3)).items()
    print(form, first, slow, last)
    assert slow[0] == "198.18.0.2>198.18.1.2"
    assert slow[1] >= DELAY_MS - 1 and max(first[1], last[1]) < DELAY_MS / 2


def test_real_fping_follows_the_traced_route(prober, topics, write):
    trace = subprocess.check_output([*prober, "mtr", "--csv", "-n", "-c1", "-G1", "198.18.2.2"])
    with (
        topics.service(),
        Process("send", write(trace), "-", "--source", "here", *topics.flags) as sender,
    ):
        topics.snapshot_with(samples=3)
        # Without -t it waits only one period, and on a busy machine the wire can be slower.
        fping = ["fping", "-D", "-c30", "-p50", "-t2000", "198.18.0.2", "198.18.2.2"]
        subprocess.run([*prober, *fping], stdout=sender.process.stdin, check=True)
        snapshot = topics.snapshot_with(samples=63)
    assert list(by_link(snapshot, "samples").values()) == [61, 31, 31]
    first, slow, last = by_link(snapshot).values()
    print(first, slow, last)
    assert slow > DELAY_MS * 0.75 and max(first, last) < DELAY_MS / 2


@pytest.mark.parametrize("program", ["fping", "mtr"])
def test_the_manuals_recipes(prober, topics, program):
    manual = (ROOT / "docs/sending.md").read_text().replace("192.0.2.1", "198.18.2.2")
    ((probing, sending),) = re.findall(
        rf"^(.*{program} .*) \| sak (send .*)$", manual, re.MULTILINE
    )
    with topics.service(), Process(*sending.split(), *topics.flags) as sender:
        loop = subprocess.Popen(
            [*prober, "sh", "-c", probing], stdout=sender.process.stdin, process_group=0
        )
        try:
            means = by_link(topics.snapshot_with(samples=3))
        finally:
            os.killpg(loop.pid, signal.SIGKILL)
            loop.wait()
    assert max(means.values()) >= DELAY_MS - 1
