"""A router whose own answers wait in a queue, while what it forwards does not."""

import socket
import subprocess
import sys
from contextlib import contextmanager

_FILL = "import os\nprint(flush=True)\nwhile True: os.write(0, bytes(1200))"  # 0 is the socket
_CLASSIFY = """table inet slow {
    chain own { type filter hook output priority 0; meta priority set "1:2"; }
}"""


@contextmanager
def slow_answers(network, router, towards):
    cable = network.cable(router, towards)
    node, device = network[router], f"dev {cable.near.device}"
    shaping = [
        f"qdisc add {device} root handle 1: htb",
        f"class add {device} parent 1: classid 1:2 htb rate 1mbit",
    ]
    node.run(["tc", "-batch", "-"], stdin="\n".join(shaping) + "\n")
    node.run(["nft", "--file", "-"], stdin=_CLASSIFY + "\n")
    with network[towards].entered():
        sink = socket.socket(type=socket.SOCK_DGRAM)
    with node.entered():
        sender = socket.socket(type=socket.SOCK_DGRAM)
    with sink, sender:
        sink.bind((cable.far.address(), 0))
        sender.connect(sink.getsockname())
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4000)
        command = [sys.executable, "-ISc", _FILL]
        with node.start(command, stdin=sender, stdout=subprocess.PIPE) as filler:
            try:
                filler.stdout.readline()
                yield
            finally:
                filler.kill()
    node.run(["nft", "delete table inet slow"])
    node.run(["tc", "qdisc", "delete", *device.split(), "root"])
