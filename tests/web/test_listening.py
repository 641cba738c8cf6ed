"""TLS, the password, and what is refused at the start."""

import base64
import ssl
from contextlib import ExitStack

import pytest

from pipeline.cli.listening import listening_from
from pipeline.cli.parser import parse
from tests.support import ROOT, sak, sak_process
from tests.web.support import BEARER, PASSWORD, TOKEN, Server, certificate, serve
from tools.harness import Process

LOG = ROOT / "examples/probes.jsonl"


def basic(password):
    return {"Authorization": f"Basic {base64.b64encode(f'anyone:{password}'.encode()).decode()}"}


def test_tls_and_a_password(tmp_path, write):
    cert, key = certificate(tmp_path)
    flags = "--http-cert", cert, "--http-key", key, "--token-file", write(f"{TOKEN}\n", "token")
    flags += "--http-password-file", write(f"\ufeff{PASSWORD}\r\n", "password")
    with serve(tmp_path, *flags, tls=ssl.create_default_context(cafile=cert)) as server:
        for path in ("/", "/view", "/history", "/metrics", "/api/snapshot", "/api/alerts"):
            for wrong in ({}, basic("wrong"), BEARER, {"Authorization": "Basic \xe9="}):
                assert server.ask(path, wrong).status == 401
            assert server.ask(path, basic(PASSWORD)).status != 401
        assert server.ask("/", basic(PASSWORD)).body.rstrip().endswith(b"</html>")
        assert server.post(headers=basic(PASSWORD)).status == 401
        assert server.post().status == 200

        before = server.megabytes()
        with ExitStack() as stack:
            stack.enter_context(server.connect(b"GET / HTTP/1.0\r\n\r\n"))  # not TLS
            for _ in range(900):
                stack.enter_context(server.connect())
            assert server.ask("/healthz").body == b"ok\n"
            assert server.megabytes() - before < 120
            assert server.running.stop() == 0
        assert not any(text in server.running.log for text in (TOKEN, PASSWORD, "Traceback"))


def test_replay_has_the_password_and_answers_to_any_name_until_it_is_told_its_own():
    flags, host = ("replay", LOG, "--http", "127.0.0.1:0"), {"Host": "sak.example.com"}
    with (
        Process(*flags) as plain,
        Process(*flags, "--http-name", "other.example.com") as named,
        Process(*flags, env={"SAK_HTTP_PASSWORD": PASSWORD}) as locked,
    ):
        assert [Server(each).ask("/", host).status for each in (plain, named, locked)] == [
            200,
            403,
            401,
        ]
        plain.wait_for_log("--http-name")
        assert Server(plain).post().status == 404
        assert Server(plain).ask("/view", {"Origin": "http://other.example"}).status == 403


def test_off_loopback_serve_needs_a_token_and_warns_of_the_rest(tmp_path, monkeypatch, caplog):
    flags = ["serve", "--data", str(tmp_path / "data"), "--http", "0.0.0.0:0"]
    ran = sak_process(*flags)
    assert ran.code == 2 and "SAK_TOKEN" in ran.err

    monkeypatch.setenv("SAK_TOKEN", TOKEN)
    assert TOKEN not in repr(listening_from(parse(flags), takes_records=True))
    assert "no TLS" in caplog.text and "no password" in caplog.text and TOKEN not in caplog.text
    caplog.clear()
    monkeypatch.setenv("SAK_HTTP_PASSWORD", PASSWORD)
    cert, key = map(str, certificate(tmp_path))
    listening_from(parse([*flags, "--http-cert", cert, "--http-key", key]), takes_records=True)
    assert caplog.text == ""


@pytest.mark.parametrize(
    "address",
    ["127.0.0..1:0", ".:0", f"{'a' * 64}:0", "a b:0", "http://localhost:0", ":²", "x\udcff:0"],
)
def test_a_malformed_address_is_a_clear_error(address):
    ran = sak_process("replay", "-", "--http", address, input="")
    assert ran.code == 2 and "argument --http: " in ran.err and "invalid" not in ran.err


def test_unusable_files_are_named(tmp_path, write):
    (cert, key), (_, other) = certificate(tmp_path), certificate(tmp_path, "other")
    for flags, cause in [
        (("--http-cert", cert), "without --http-key"),
        (("--http-cert", cert, "--http-key", other), "the key that goes with it"),
        (("--http-cert", tmp_path / "absent"), "cannot read"),
        (("--http-key", key), "needs --http-cert"),
        (("--http-password-file", write("\n")), "must hold one line"),
    ]:
        ran = sak("replay", LOG, "--http", "127.0.0.1:0", *flags)
        assert ran.code == 2 and cause in ran.err


def test_a_secret_in_the_wrong_place_is_not_repeated(tmp_path, write, monkeypatch):
    monkeypatch.setenv("SAK_TOKEN", f"{TOKEN}\nmore")
    for flags in [
        ("--token", TOKEN),
        (f"--http-password={TOKEN}",),
        (f"https://hooks.example/{TOKEN}",),
        ("--slack", TOKEN),
        ("--http", f"me:{TOKEN}@localhost:0"),
        ("--config", write(f'token = "{TOKEN}"', "key.toml")),
        ("--config", write(f"token = {TOKEN}", "broken.toml")),
        ("--help",),
        (),
    ]:
        ran = sak_process("serve", "--data", tmp_path / "data", "--http", "127.0.0.1:0", *flags)
        assert ran.code == (0 if "--help" in flags else 2)
        assert TOKEN not in ran.out + ran.err
