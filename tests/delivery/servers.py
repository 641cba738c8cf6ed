"""A real `sak serve`, and a proxy to put in front of it."""

import gzip
import json
import select
import socket
import threading
import time
from contextlib import suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

from tools.broker import free_port
from tools.harness import Process, wait_for

TOKEN = "a-token-that-is-never-printed"
HEADER = "links,delay_ms\n"


def rows(link, first, last):
    return "".join(f"{link},{n}\n" for n in range(first, last + 1))


class Serve:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        flags = ["--data", self.folder, "--http", f"127.0.0.1:{self.port}", "--every", "100ms"]
        self.process = Process("serve", *flags, env={"SAK_TOKEN": TOKEN})
        self.process.wait_for_log("the page is at")
        return self

    def __exit__(self, *failure):
        self.process.__exit__(*failure)

    def links(self):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=10)
        connection.request("GET", "/api/snapshot")
        snapshot = json.load(connection.getresponse())
        connection.close()
        return {link["link"]: link for link in snapshot.get("links", [])}

    def samples(self, link):
        return self.links().get(link, {}).get("samples", 0)

    def has_once(self, link, last):
        """The delays from 1 to `last`, of which no sender has any left."""
        wait_for(lambda: self.samples(link) >= last, f"{last} samples")
        time.sleep(0.3)
        found = self.links()[link]
        assert (found["samples"], found["mean"]) == (last, pytest.approx((last + 1) / 2))


class Relay(ThreadingHTTPServer):
    """A reverse and a forward proxy. Whatever host is asked for, it reaches only one local port."""

    def __init__(self, upstream, tls=None):
        super().__init__(("127.0.0.1", 0), _Relaying)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.upstream, self.port = upstream, self.server_address[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self.prefix, self.most_bytes, self.loses_answer = "", 2**30, lambda: False
        self.answer = None  # its own status, headers and body
        self.requests, self.passed = [], []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Senders are killed in the middle of a request."""


class _Relaying(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_POST(self):
        relay, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        relay.requests.append((time.monotonic(), self.path, self.headers))
        path = urlsplit(self.path).path
        if relay.answer:
            self._answer(*relay.answer)
        elif len(body) > relay.most_bytes:
            self._answer(413, {}, b"<h1>Too large</h1>")
        elif not path.startswith(relay.prefix):
            self._answer(404, {}, b"<h1>Not found</h1>")
        else:
            upstream = HTTPConnection("127.0.0.1", relay.upstream, timeout=30)
            headers = {name: text for name, text in self.headers.items() if name != "Host"}
            upstream.request("POST", path.removeprefix(relay.prefix), body, headers)
            answer = upstream.getresponse()
            relay.passed += map(json.loads, gzip.decompress(body).splitlines())
            if relay.loses_answer():
                self.close_connection = True
            else:
                self._answer(answer.status, {}, answer.read())
            upstream.close()

    def do_CONNECT(self):
        self.server.requests.append((time.monotonic(), self.path, self.headers))
        self.close_connection = True
        with socket.create_connection(("127.0.0.1", self.server.upstream)) as far:
            self._answer(200, {}, b"")
            other = {far: self.connection, self.connection: far}
            with suppress(OSError):
                while data := (end := select.select(list(other), [], [])[0][0]).recv(65_536):
                    other[end].sendall(data)

    def _answer(self, status, headers, body):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
