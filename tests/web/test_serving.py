"""Writing to and reading from a `sak serve` that has a token."""

import gzip
import json
import resource
import select
from contextlib import ExitStack

import pytest

from tests.web.support import BEARER, RECORD, TOKEN, serve
from tools.harness import wait_for

LIMIT = 8 * 2**20
PACKED = BEARER | {"Content-Encoding": "gzip"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    flags = "--http-name", "Sak.Example.com", "--page-url", "http://page.example.org/"
    with serve(tmp_path_factory.mktemp("web"), *flags, env={"SAK_TOKEN": TOKEN}) as server:
        yield server
        assert server.running.stop() == 0
        assert TOKEN not in server.running.log and "Traceback" not in server.running.log


def padded(size):
    return RECORD + b"\n".rjust(size - len(RECORD))


def in_chunks(body):
    return (body[start : start + 50_000] for start in range(0, len(body), 50_000))


def test_only_what_is_answered_200_counts(server):
    def link(name):
        return RECORD.replace(b'"a"', b'"%s"' % name)

    for wrong in ("", "Bearer", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer \xe9"):
        answer = server.post(link(b"refused"), {"Authorization": wrong} if wrong else {})
        assert (answer.status, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert server.post(link(b"refused"), BEARER | {"Origin": "null"}).status == 403
    head = f"POST /api/records HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\n"
    server.connect(f"{head}Content-Length: 999\r\n\r\n".encode() + link(b"refused")).close()

    numbered = BEARER | {"Sak-Sender": "one", "Sak-Sequence": "1"}
    assert [server.post(link(b"kept"), numbered).status for _ in range(2)] == [200, 200]
    assert json.loads(server.post(gzip.compress(link(b"kept")) * 2, PACKED).body) == {"records": 2}
    assert server.post(in_chunks(link(b"last"))).status == 200

    def samples():
        links = json.loads(server.ask("/api/snapshot").body)["links"]
        found = {each["link"]: each["samples"] for each in links if each["link"] != "a"}
        return "last" in found and found

    assert wait_for(samples, "the records") == {"kept": 3, "last": 1}


@pytest.mark.parametrize(("size", "status"), [(LIMIT, 200), (LIMIT + 1, 413)])
def test_the_limit_holds_however_the_body_comes(server, size, status):
    body = padded(size)
    answers = server.post(body), server.post(in_chunks(body))
    for answer in (*answers, server.post(gzip.compress(body), PACKED)):
        assert answer.status == status
        assert status == 200 or "8,388,608" in json.loads(answer.body)["error"]


@pytest.mark.parametrize(
    ("body", "headers", "cause"),
    [
        (RECORD, {"Content-Encoding": "gzip"}, "not gzip"),
        (gzip.compress(RECORD)[:-6], {"Content-Encoding": "gzip"}, "cut short"),
        (RECORD, {"Content-Encoding": "br"}, "Content-Encoding"),
        (RECORD, {"Sak-Sequence": "1"}, "Sak-Sender"),
        (RECORD, {"Sak-Sender": "x" * 65, "Sak-Sequence": "1"}, "Sak-Sender"),
        (RECORD, {"Sak-Sender": "\xff", "Sak-Sequence": "1"}, "Sak-Sender"),
        (RECORD, {"Sak-Sender": "x", "Sak-Sequence": str(2**63)}, "Sak-Sequence"),
    ],
)
def test_a_bad_request_is_told_why(server, body, headers, cause):
    answer = server.post(body, BEARER | headers)
    assert answer.status == 400 and cause in json.loads(answer.body)["error"]


def test_a_malformed_header_is_not_logged(server):
    request = f"POST /api/records HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\x01\r\n\r\n"
    with server.connect(request.encode()) as link:
        assert b" 400 " in link.recv(100)
    assert server.ask("/healthz").status == 200 and TOKEN not in server.running.log


def test_many_senders_at_once_get_429_and_cost_little(server):
    head = f"POST /api/records HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\n"
    start = f"{head}Content-Length: {LIMIT}\r\n\r\n".encode() + b" " * (LIMIT // 2)
    before = server.megabytes()
    with ExitStack() as stack:
        links = [stack.enter_context(server.connect(start)) for _ in range(100)]
        wait_for(lambda: len(select.select(links, [], [], 0)[0]) >= 100 - 16, "the refusals")
        grown = server.megabytes() - before
        for link in select.select(links, [], [], 0)[0]:
            answer = link.recv(4096)
            assert answer.startswith(b"HTTP/1.1 429") and b"Retry-After: 1" in answer
    print(f"400 MB on offer cost {grown:.0f} MB")
    assert grown < 150
    wait_for(lambda: server.post(padded(LIMIT)).status == 200, "the room to be free again")


@pytest.mark.parametrize(
    "host",
    [
        "10.1.2.3:80",
        "[::1]:80",
        "localhost",
        "consumer:8080",
        "sak.ns.svc.cluster.local",
        "sak.example.COM.:8080",
        "page.example.org",
    ],
)
def test_our_own_names_are_answered(server, host):
    assert server.ask("/api/networks", {"Host": host}).status == 200


def test_another_name_may_write_and_check_health_but_not_read(server):
    host = {"Host": "127.0.0.1.other.example:8080", "X-Forwarded-For": "10.0.0.1"}
    for path in ("/", "/view", "/metrics", "/api/snapshot"):
        answer = server.ask(path, host)
        assert answer.status == 403 and b"--http-name" in answer.body
    assert server.ask("/healthz", host).status == 200
    assert server.post(headers=BEARER | host).status == 200
    behind_tls = host | {"Sec-Fetch-Site": "same-origin"}
    assert server.ask("/view", behind_tls).status == 200


def test_idle_connections_leave_room_with_1024_descriptors(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
        server = stack.enter_context(serve(tmp_path))
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(4096, limits[1]), limits[1]))
        for number in range(1050):
            stack.enter_context(server.connect(b"GET / HTTP/1.1\r\nHo" if number % 2 else b""))
        assert server.ask("/healthz").status == server.post().status == 200
        assert server.running.stop() == 0 and "Traceback" not in server.running.log
