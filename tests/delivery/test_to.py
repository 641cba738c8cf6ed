"""`--to`: which destination is meant, the way there, and what is said when it is wrong."""

import asyncio
import ssl
import subprocess
import sys
import time
from email.utils import formatdate

import pytest

from pipeline.cli.main import main
from pipeline.cli.parser import parse
from pipeline.cli.sending import channels_from, open_outbox
from pipeline.errors import InputError
from producers.delivery.channel import Record, Trouble
from tests.delivery.servers import HEADER, TOKEN, Relay, rows
from tools.broker import free_port
from tools.harness import Process, wait_for

URL = "http://127.0.0.1:1"
LIGHT = """
import sys
class Absent:
    def find_spec(self, name, *_):
        ours = {"pipeline", "producers", "orjson", "configargparse", *sys.stdlib_module_names}
        if name.partition(".")[0] not in ours and not name.startswith("_"):
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent())
from pipeline.cli.main import program
sys.exit(program())
"""


@pytest.fixture
def sak(capsys, caplog, monkeypatch):
    monkeypatch.setattr("pipeline.cli.sending.stop_on_signals", asyncio.Event)

    def run(*arguments):
        code, said = main(list(map(str, arguments))), capsys.readouterr().err + caplog.text
        assert TOKEN not in said and "Kafka" not in said
        return code, said

    return run


@pytest.fixture
def send(sak, write):
    return lambda link, *flags: sak("send", write(HEADER + rows(link, 1, 3)), *flags)


@pytest.fixture
def secure(serve, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl = ["openssl", *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(openssl, check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    with Relay(serve.port, context) as relay:
        yield relay, certificate


def test_simulate(sak, relay):
    assert sak("simulate", "--count", 2500, "--routes", "--to", relay.url)[0] == 0
    assert sum(len(record["delay_ms"]) for record in relay.passed) == 2500


def test_a_prober_needs_only_the_light_install(serve, relay, tmp_path):
    probe = ["probe", "far=127.0.0.2", "--name", "light", "--interval", "50ms"]
    command = [sys.executable, "-c", LIGHT, *probe, "--port", str(free_port())]
    to = ["--to", relay.url, "--spool", tmp_path]
    with subprocess.Popen([*command, *to], stderr=subprocess.PIPE, text=True) as prober:
        try:
            wait_for(lambda: any("delay_ms" in record for record in relay.passed), "samples", 20)
        finally:
            prober.terminate()
        assert "Kafka" not in prober.communicate()[1] and prober.returncode == 0
    assert relay.passed[-1]["probing"] == "paused"
    wait_for(lambda: any("127.0.0.2" in link for link in serve.links()), "the prober's link")
    ran = subprocess.run([*command, "--bootstrap", "127.0.0.1:1"], capture_output=True, text=True)
    assert ran.returncode == 2 and "--bootstrap needs the package" in ran.stderr


@pytest.mark.parametrize("command", ["probe", "send", "simulate"])
def test_the_stronger_source_says_where_to_send(command, monkeypatch, write, capsys):
    def destination(*flags):
        arguments = parse([command, *["-"] * (command == "send"), *map(str, flags)])
        return arguments.to, arguments.bootstrap

    to_file = ["--config", write(f'to = "{URL}"', "to.toml")]
    assert destination(*to_file, "--bootstrap=k:1") == (None, "k:1")
    monkeypatch.setenv("SAK_BOOTSTRAP", "k:1")
    assert destination("--to", URL) == (URL, None)
    assert destination(*to_file) == (None, "k:1")
    monkeypatch.setenv("SAK_TO", URL)
    assert destination("--bootstrap", "k:2") == (None, "k:2")
    assert destination(f"--to={URL}/x") == (f"{URL}/x", None)
    for flags in ([], ["--to", URL, "--bootstrap", "k:2"]):
        with pytest.raises(SystemExit, match="2"):
            destination(*flags)
        assert "give one of them" in capsys.readouterr().err


def test_a_spool_under_another_topic_is_pointed_out(tmp_path, caplog):
    flags = ["send", "-", "--spool", str(tmp_path)]
    outbox = open_outbox(parse([*flags, "--topic", "east-1"]), "-")
    outbox.add([(b"{}", 7)]), outbox.commit(), outbox.close()
    open_outbox(parse([*flags, "--to", URL]), "-").close()
    assert "7 samples wait in" in caplog.text and "for --topic east-1" in caplog.text


@pytest.mark.parametrize("ending", ["", "/", "/api/records"])
def test_a_path_prefix(send, serve, relay, ending):
    relay.prefix, link = "/net/sak", f"prefix{len(ending)}"
    assert send(link, "--to", f"{relay.url}/net/sak{ending}")[0] == 0
    serve.has_once(link, 3)


def test_a_forward_proxy_and_the_ways_round_it(send, serve, relay, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://me:p%40ss@127.0.0.1:{relay.port}")
    assert send("proxied", "--to", serve.url)[0] == 0
    for exception in ("example.org, 127.0.0.1", "127.0.0.0/8", "*"):
        monkeypatch.setenv("no_proxy", exception)
        assert send("direct", "--to", serve.url)[0] == 0
    ((_, path, headers),) = relay.requests
    assert path == f"{serve.url}/api/records"
    assert headers["Proxy-Authorization"] == "Basic bWU6cEBzcw=="
    serve.has_once("proxied", 3)


def test_tls_with_a_private_ca_through_a_proxy(send, serve, secure, monkeypatch):
    server, certificate = secure
    code, said = send("secure", "--to", server.url)
    assert code == 1 and "--tls-ca" in said and not server.requests
    with Relay(server.port) as proxy:
        monkeypatch.setenv("https_proxy", proxy.url)
        assert send("secure", "--to", server.url, "--tls-ca", certificate)[0] == 0
    ((_, path, headers),) = proxy.requests
    assert path == f"127.0.0.1:{server.port}" and TOKEN not in str(headers)
    serve.has_once("secure", 3)


@pytest.mark.parametrize(
    ("url", "proxy", "warns"),
    [
        ("http://192.0.2.1", "", True),
        ("http://localhost:1", "192.0.2.1:3128", True),
        ("https://192.0.2.1", "", False),
        ("http://[::1]:1", "", False),
    ],
)
def test_a_token_in_clear_gets_a_warning(url, proxy, warns, monkeypatch, caplog):
    monkeypatch.setenv("http_proxy", proxy)
    channels_from(parse(["simulate", "--to", url]))  # which sends nothing
    assert ("unencrypted" in caplog.text) == warns and TOKEN not in caplog.text


@pytest.mark.parametrize(
    ("url", "variables", "complaint"),
    [
        ("http://me:secret@127.0.0.1:1", {}, "no login"),
        ("http://127.0.0..1:1", {}, "no valid host"),
        (URL, {"SAK_TOKEN": "secret\nmore"}, "printable ASCII"),
        (URL, {"http_proxy": "socks5://me:secret@127.0.0.1:1"}, "http_proxy must be"),
        (URL, {"http_proxy": "http://me:secret"}, "http_proxy must be"),
    ],
)
def test_bad_settings(url, variables, complaint, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=complaint) as raised:
        channels_from(parse(["simulate", "--to", url]))
    assert "secret" not in str(raised.value)


def test_a_wrong_token_and_one_from_a_file(send, serve, monkeypatch, write):
    monkeypatch.setenv("SAK_TOKEN", f"{TOKEN}!")
    code, said = send("token", "--to", serve.url)
    assert code == 1 and "3 measurements were not" in said and "SAK_TOKEN" in said
    assert send("token", "--to", serve.url, "--token-file", write("", "t"))[0] == 2
    assert send("token", "--to", serve.url, "--token-file", write(f"{TOKEN}\r\n", "t"))[0] == 0
    serve.has_once("token", 3)


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        ((200, {}, b"<h1>Welcome to the hotel</h1>"), "not as `sak serve` does"),
        ((200, {}, b'{"ok": true}'), "not as `sak serve` does"),
        ((404, {}, b""), "--to must be the address"),
        ((307, {"Location": "/elsewhere"}, b""), "/elsewhere, which is not followed"),
        ((403, {}, b'{"error": "no %s\\u001b[2J"}' % TOKEN.encode()), "answered 403 (no "),
        ((413, {}, b""), "raise the proxy's limit"),
    ],
)
def test_an_answer_that_is_no_acknowledgement(send, relay, answer, complaint):
    relay.answer = answer
    code, said = send("refused", "--to", relay.url)
    assert code == 1 and complaint in said and "3 measurements were not" in said
    assert "\x1b" not in said and {path for _, path, _ in relay.requests} == {"/api/records"}


def test_live_input_outlasts_refusals(serve, relay):
    relay.answer = 401, {"Retry-After": "0"}, b""
    with Process("send", "-", "--to", relay.url) as sender:
        sender.type(HEADER + rows("patient", 1, 3))
        sender.wait_for_log("SAK_TOKEN")
        relay.answer = 200, {"Retry-After": "0"}, b"<h1>Log in</h1>"
        sender.wait_for_log("login page")
        sender.end_input()
        relay.answer = None
        assert sender.wait() == 0 and "Kafka" not in sender.log
    serve.has_once("patient", 3)


def test_retry_after_is_honoured(send, relay):
    relay.answer = 429, {"Retry-After": "2"}, b'{"error": "a backlog"}'
    code, said = send("busy", "--to", relay.url, "--timeout", "3s")
    first, second = (when for when, _, _ in relay.requests)
    assert code == 1 and "a backlog" in said and second - first >= 2


async def test_retry_after_may_be_a_date(relay):
    relay.answer = 503, {"Retry-After": formatdate(time.time() + 600, usegmt=True)}, b""
    channel = channels_from(parse(["simulate", "--to", relay.url]))("")
    with pytest.raises(Trouble) as raised:
        await channel.write(await channel.new_label(), [Record(b"{}", 1)])
    assert raised.value.retry_seconds == pytest.approx(600, abs=30)


def test_a_file_that_is_mostly_skipped_is_no_success(sak, write, relay):
    log = write(HEADER + rows("a", 1, 1) + "damaged\n" * 3)
    code, said = sak("send", log, "--to", relay.url)
    assert code == 2 and "was skipped (3 of 4" in said
