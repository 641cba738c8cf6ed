"""Real faults on a cable. Each lasts as long as its `with` block."""

import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from tools.lab.network import Cable

_QUEUE_RATE = "3mbit"
_QUEUE_SEND_BUFFER = 12_000  # bytes; the sender blocks on it, so the queue never overflows
_FILLER = bytes(1200)


@contextmanager
def queue(cable: Cable) -> Iterator[None]:
    """About 25 ms of queue and no loss, in one direction: a slow cable that a sender keeps full."""
    near, far = cable.near, cable.far
    root = ["dev", near.device, "root"]
    shaper = ["tbf", "rate", _QUEUE_RATE, "burst", "1600", "limit", "1000000"]
    stopped = threading.Event()

    def fill() -> None:
        while not stopped.is_set():
            sender.send(_FILLER)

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
        filler = threading.Thread(target=fill, daemon=True)
        filler.start()
        cleanup.callback(filler.join)
        cleanup.callback(stopped.set)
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
