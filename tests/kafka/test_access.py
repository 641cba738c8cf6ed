"""OAuth logins, and the access rights that docs/service.md lists."""

import asyncio
import base64
import json
import re
import ssl
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import pytest
from aiokafka.protocol.admin import CreateAclsRequest

from pipeline.errors import InputError
from pipeline.kafka.connection import Connection, client_options
from tests.kafka.support import alert, with_state_topic
from tests.support import ROOT, TRIANGLE, json_lines, sak_process
from tools.faults.parts import receiving
from tools.harness import Process, Topics, wait_for

SECRET = "s3cret+:/"


def token(user="sak", life=600.0):
    now = time.time()
    claims = {"sub": user, "scope": "kafka", "iat": now - 600, "exp": now + life}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


def oauth(own, *flags):
    tls = ["--bootstrap", own.sasl_address, "--tls-ca", own.certificate]
    return [*tls, "--sasl-mechanism", "OAUTHBEARER", *flags]


@contextmanager
def token_server(own, life):
    """Yields the flags to log in with, and the tokens granted so far."""
    granted = []
    login = "Basic " + base64.b64encode(b"client:s3cret%2B%3A%2F").decode()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            known = self.headers["Authorization"] == login
            if known and form == {"grant_type": ["client_credentials"], "scope": ["kafka"]}:
                granted.append(token(life=life))
                code, answer = 200, {"access_token": granted[-1], "expires_in": life}
            else:
                code, answer = 401, {"error": "invalid_client"}
            self.send_response(code)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(own.certificate, own.key)
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"https://127.0.0.1:{server.server_port}/token"
        flags = ["--oauth-token-url", url, "--oauth-scope", "kafka", "--sasl-username", "client"]
        try:
            yield oauth(own, *flags), granted
        finally:
            server.shutdown()


def test_the_service_outlives_its_tokens(own, monkeypatch):
    monkeypatch.setenv("SAK_SASL_PASSWORD", SECRET)
    topics = Topics(own.broker.address, 1)
    with token_server(own, life=4) as (flags, granted), topics.service(*flags) as service:
        topics.snapshot_with(seq=1)
        first = len(granted)
        wait_for(lambda: len(granted) >= first + 3, "the broker to end sessions twice")
        topics.produce(TRIANGLE)
        assert topics.snapshot_with(samples=3)["samples"] == 3
        assert "WARNING" not in service.log
        assert not any(secret in service.log for secret in (SECRET, *granted, "Traceback"))


def test_a_refused_secret_or_token_is_one_line(own, monkeypatch, write):
    monkeypatch.setenv("SAK_SASL_PASSWORD", "wrong-secret")
    with token_server(own, life=60) as (flags, _):
        ran = sak_process("watch", *flags)
    (line,) = ran.err.splitlines()
    assert ran.code == 1 and "HTTP 401 with 'invalid_client'" in line and "wrong-secret" not in line
    ran = sak_process("watch", *oauth(own, "--oauth-token-file", write(token(life=-300))))
    (line,) = ran.err.splitlines()
    assert ran.code == 1 and "refused the token" in line, line


def test_a_token_file_is_read_again_for_each_connection(write):
    path = write("\ufeffone\r\n")
    connection = Connection(sasl_mechanism="OAUTHBEARER", oauth_token_file=path)
    provider = client_options(connection)["sasl_oauth_token_provider"]
    assert asyncio.run(provider.token()) == "one"
    path.write_text("two")
    assert asyncio.run(provider.token()) == "two"
    path.write_text('{"access_token": "three"}')
    with pytest.raises(OSError, match="one bearer token and nothing else"):
        asyncio.run(provider.token())


@pytest.mark.parametrize(
    ("login", "complaint"),
    [
        ({}, "needs either"),
        ({"oauth_token_url": "https://localhost/token"}, "--sasl-username"),
        ({"oauth_token_url": "http://login.example/token"}, "must be https"),
        ({"oauth_token_file": "token", "sasl_mechanism": None}, "need --sasl-mechanism"),
    ],
)
def test_an_incomplete_login_is_refused(login, complaint):
    with pytest.raises(InputError, match=complaint):
        Connection(**{"sasl_mechanism": "OAUTHBEARER"} | login)


def grant_as_documented(topics, command, but=None):
    """Give a new user the rights of the manual's rows for this command, and no others."""
    topic, group, transactional_id, literal, allow = 2, 3, 5, 3, 3
    operations = {"Read": 3, "Write": 4, "DescribeConfigs": 10}
    resources = {
        "INPUT": (topic, topics.input),
        "INPUT.state": (topic, topics.state),
        "INPUT.dead": (topic, topics.dead),
        "sak.snapshots": (topic, topics.snapshots),
        "sak.alerts": (topic, topics.alerts),
        "--group": (group, topics.input),
        "sak.INPUT": (transactional_id, f"sak.{topics.input}"),
    }
    manual = (ROOT / "docs/service.md").read_text()
    user = f"{topics.input}-{command}"

    async def grant(admin):
        for right, names in re.findall(rf"(?m)^\| `{command}`[^|]*\| (\w+) \|(.*)", manual):
            for name in re.findall("`(.+?)`", names) if right != but else ():
                rule = (*resources[name], literal, f"User:{user}", "*", operations[right], allow)
                response = await admin._send_request(CreateAclsRequest(*rule))
                assert response.creation_responses[0][0] == 0

    topics.admin(grant)
    return user


def test_the_documented_rights_are_enough(own, write):
    topics = with_state_topic(own.broker.address)
    logins = {
        command: oauth(own, "--oauth-token-file", write(token(user), command))
        for command in ("send", "run", "watch")
        for user in [grant_as_documented(topics, command)]
    }
    log = write(json_lines(TRIANGLE))
    assert sak_process("send", log, *topics.flags, *logins["send"]).code == 0
    with topics.service(*logins["run"]) as service:
        topics.snapshot_with(samples=3)
        assert service.stop() == 0 and "WARNING" not in service.log
    watched = sak_process("watch", *topics.flags, *logins["watch"], "--json", "--count", 1)
    assert json.loads(watched.out)["samples"] == 3
    denied = sak_process("send", log, *topics.flags, *logins["watch"])
    assert denied.code == 1 and "Authorization" in denied.err


def test_a_watcher_with_a_right_to_the_shared_group_only_uses_that(own, write):
    topics = Topics(own.broker.address, 1)
    user = grant_as_documented(topics, "watch")
    group, literal, read, allow = 3, 3, 3, 3
    rule = (group, "sak.webhook", literal, f"User:{user}", "*", read, allow)
    topics.admin(lambda admin: admin._send_request(CreateAclsRequest(*rule)))
    login = oauth(own, "--oauth-token-file", write(token(user)))
    topics.produce([firing := alert(topics, "open", "firing")], topics.alerts)
    with (
        receiving() as receiver,
        Process("watch", *topics.flags, *login, "--webhook", receiver.url) as watch,
    ):
        watch.wait_for_log("using sak.webhook,")
        wait_for(lambda: receiver.alerts == [firing], "the alert", 30)


def test_the_service_runs_without_the_right_to_see_settings(own, write):
    topics = with_state_topic(own.broker.address)
    user = grant_as_documented(topics, "run", but="DescribeConfigs")
    with topics.service(*oauth(own, "--oauth-token-file", write(token(user)))) as service:
        topics.snapshot_with(seq=1)
        assert "without the right DescribeConfigs" in service.log
