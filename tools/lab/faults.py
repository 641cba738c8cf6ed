"""Real faults on a cable. Each lasts as long as its `with` block."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from tools.lab.network import Cable

_QUEUE_RATE = "3mbit"
_QUEUE_SEND_BUFFER = 12_000  # bytes; the sender blocks on it, so the queue never overflows
_FILL = "import os\nprint(flush=True)\nwhile True: os.write(0, bytes(1200))"  # 0 is the socket


@contextmanager
def queue(cable: Cable) -> Iterator[None]:
    """About 25 ms of queue and no loss, in one direction: a slow cable that a sender keeps full."""
    near, far = cable.near, cable.far
    root = ["dev", near.device, "root"]
    shaper = ["tbf", "rate", _QUEUE_RATE, "burst", "1600", "limit", "1000000"]
    with ExitStack() as cleanup:
        with far.namespace.entered():
            sink = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        with near.namespace.entered():
            sender = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        sink.bind((far.address(), 0))
        sender.connect(sink.getsockname())
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _QUEUE_SEND_BUFFER)
        near.namespace.run(["tc", "qdisc", "add", *root, *shaper])
        cleanup.callback(near.namespace.run, ["tc", "qdisc", "delete", *root])
        filler = near.namespace.start(
            [sys.executable, "-ISc", _FILL], stdin=sender, stdout=subprocess.PIPE
        )
        cleanup.enter_context(filler)
        cleanup.callback(filler.kill)
        with suppress(PermissionError):  # on a busy machine, a late filler lets the queue drain
            os.sched_setscheduler(filler.pid, os.SCHED_FIFO, os.sched_param(1))
        assert filler.stdout
        filler.stdout.readline()
        yield


@contextmanager
def loss(cable: Cable, share: float) -> Iterator[None]:
    """Drops this share of the packets in one direction, at random and without a word."""
    far = cable.far
    table = f"inet loss_{far.device}"
    rules = f"""
        table {table} {{
            chain arriving {{
                type filter hook prerouting priority raw
                iifname {far.device} numgen random mod 1000 >= {round(1000 * (1 - share))} drop
            }}
        }}
    """
    far.namespace.run(["nft", "--file", "-"], stdin=rules)
    try:
        yield
    finally:
        far.namespace.run(["nft", f"delete table {table}"])


@contextmanager
def cut(cable: Cable) -> Iterator[None]:
    """Drops everything in both directions. The routers do not notice, so routes stay."""
    with loss(cable, 1), loss(cable.reversed(), 1):
        yield
