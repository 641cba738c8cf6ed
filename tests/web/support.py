"""A `sak serve` on loopback, and plain ways to ask it."""

import http.client
import re
import socket
import subprocess
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.harness import Process, wait_for

TOKEN, PASSWORD = "t0ken-in-the-tests", "pässword in the tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
RECORD = b'{"links": ["a"], "delay_ms": 1}\n'


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Server:
    def __init__(self, running, tls=None):
        running.wait_for_log(" is at http")
        self.running, self.tls = running, tls
        self.port = int(re.search(r" is at https?://\S+:(\d+)/", running.log)[1])

    def ask(self, path, headers=None, body=None):
        if self.tls:
            link = http.client.HTTPSConnection("127.0.0.1", self.port, timeout=30, context=self.tls)
        else:
            link = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        with closing(link):
            link.request("GET" if body is None else "POST", path, body, headers or {})
            reply = link.getresponse()
            return Answer(reply.status, reply.headers, reply.read())

    def post(self, body=RECORD, headers=BEARER):
        return self.ask("/api/records", headers, body)

    def connect(self, first_words=b""):
        link = socket.socket()
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        link.settimeout(30)
        link.connect(("127.0.0.1", self.port))
        link.sendall(first_words)
        return link

    def megabytes(self):
        status = Path(f"/proc/{self.running.process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1024


@contextmanager
def serve(folder, *flags, env=None, tls=None):
    flags = "--data", folder / "data", "--http", "127.0.0.1:0", "--every", "200ms", *flags
    with Process("serve", *flags, env=env) as running:
        server = Server(running, tls)
        wait_for(lambda: server.ask("/readyz").status == 200, "the service")
        yield server


def certificate(folder, name="server"):
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=sak"
    more = "-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key
    subprocess.run([*command.split(), *more], check=True, capture_output=True)
    return cert, key


TRY = """async ([url, options]) => {
    try { return (await fetch(url, options)).status } catch { return "blocked" }
}"""
