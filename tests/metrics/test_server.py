"""Reading a real Prometheus server."""

import json
import random
import shutil
import signal
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import pairwise
from urllib.request import urlopen

import pytest

from producers.readers.metrics import prometheus_server
from producers.readers.metrics.prometheus_api import Access, Api
from producers.readers.metrics.prometheus_pages import Pages
from producers.readers.metrics.prometheus_server import Server
from producers.readers.options import ReadOptions
from tests.metrics.support import RTT, load, prometheus, rows, victoria_metrics
from tests.receivers import get
from tests.support import by_link, replay, require, sak
from tools.harness import Process, wait_for
from tools.lab import faults
from tools.lab.namespace import missing_tool
from tools.lab.network import Network

LINKS = {"a": 3.0, "b": 7.0, "c": 12.0}
PATHS = {"lon:ams": ["a", "b"], "lon:par": ["a", "c"], "ams:par": ["b", "c"]}
START = int(time.time()) // 60 * 60 - 2 * 86_400 - 600


def back_to(seconds_before_the_end):
    """A value for --since, however long ago the history was made."""
    return round(time.time() - START - 2 * 86_400 + seconds_before_the_end)


@pytest.fixture(scope="module")
def probes():
    """Two days of 15-second probes, as (route, ts, delay or None, 1)."""
    chance, probes = random.Random(1), []
    for tick in range(2 * 86_400 // 15):
        for offset, (path, links) in zip((0, 0.001, 7.321), PATHS.items(), strict=True):
            delay = round(sum(map(LINKS.get, links)) + chance.uniform(-1, 1), 3)
            ts = round(START + 15 * tick + offset, 3)
            probes.append(
                (path.replace(":", ">"), ts, delay if chance.random() > 0.02 else None, 1)
            )
    return probes


@pytest.fixture(scope="module")
def url(probes, tmp_path_factory):
    """Its limit is under an hour of samples."""
    folder = tmp_path_factory.mktemp("prometheus")
    stored = {
        'probe_success{instance="https://web.example"}': [(START, 0)],
        'tunnel_lag{near="lon",far="ams"}': [(START + 86_400, 1500), (START + 86_415, 2500)],
    }
    for route, ts, delay, _ in probes:
        labels = 'source="{}",instance="{}"'.format(*route.split(">"))
        for name, value in (
            (f'{RTT}{{{labels},phase="rtt"}}', (delay or 0) / 1000),
            (f'{RTT}{{{labels},phase="setup"}}', 0.0002),
            (f"probe_success{{{labels}}}", int(delay is not None)),
        ):
            stored.setdefault(name, []).append((ts, value))
    load(folder, stored)
    with prometheus(folder, "--query.max-samples=1000") as address:
        yield f"http://{address}"


def server(url, query=None, since=3 * 86_400, **options):
    return Server(Access(url=url), query, since, ReadOptions(**options))


def test_two_days_give_exact_counts_and_the_right_links(url, probes, write):
    topology = write(json.dumps({"paths": PATHS}), "topology.json")
    snapshot = replay("--prometheus", url, "--since", "3d", "--topology", topology)
    lost = sum(delay is None for _, _, delay, _ in probes)
    assert (snapshot["samples"], snapshot["lost"]) == (len(probes) - lost, lost)
    assert by_link(snapshot) == pytest.approx(LINKS, abs=0.03)


def test_a_sample_on_the_edge_of_a_page_comes_once(url, probes):
    pages = Pages(Api(Access(url=url)), None).between(START * 1000, (START + 18_000) * 1000)
    times = [point.ts for points, _ in pages for point in points]
    assert times == [ts for _, ts, _, _ in probes if START < ts <= START + 18_000]


@pytest.mark.parametrize("metric", [RTT, ""])
def test_a_query_picks_series(url, probes, metric):
    found = rows(server(url, f'{metric}{{source="ams"}}'))
    assert found == [probe for probe in probes if probe[0] == "ams>par"]


def test_any_metric_with_its_labels_and_unit(url):
    labels = {"source": "near", "target": "far"}
    found = rows(server(url, "tunnel_lag", unit="us", columns=labels))
    assert found == [("lon>ams", START + 86_400, 1.5, 1), ("lon>ams", START + 86_415, 2.5, 1)]


def test_an_expression_is_evaluated_with_a_warning(url, probes, caplog):
    found = rows(
        server(url, f'{RTT}{{phase="rtt",instance="ams"}} * 1000', back_to(3000), unit="ms")
    )
    assert len(found) >= 45 and found[0] in probes and "may repeat or miss" in caplog.text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--query", "sum("], "refused the query"),
        (["--query", "up[5m]"], "--since"),
        (["--since", "1m"], "no such probes"),
        (["--since", "2h", "--column", "source=site"], "no label 'site' (it has instance, source)"),
        (["--prometheus-username", "sak"], "SAK_PROMETHEUS_PASSWORD"),
        (["log.txt"], "either"),
    ],
)
def test_mistakes_are_named(url, flags, cause):
    ran = sak("replay", "--prometheus", url, *flags)
    assert ran.code == 2 and cause in ran.err, ran.err


def test_a_restarted_sender_sends_nothing_twice(url, probes, topics):
    def sent():
        return [ts for record in topics.read(topics.input) for ts in record["ts"]]

    def follow(since):
        return Process("send", "--prometheus", url, "--since", since, "--follow", *topics.flags)

    with follow("3d") as sender:
        wait_for(sent, "the first page")
        sender.stop(signal.SIGKILL)
    with follow("1s") as sender:
        wait_for(lambda: len(sent()) >= len(probes), "the rest", pause=0.5)
        assert sender.stop() == 0
    assert sent() == [ts for _, ts, _, _ in probes]


def test_tls_and_a_password(tmp_path, monkeypatch):
    require(shutil.which("openssl"), "openssl is not installed")
    key, cert, web = tmp_path / "key", tmp_path / "cert", tmp_path / "web"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -addext"
    subprocess.run(
        [*request.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert], check=True
    )
    tls = {"cert_file": str(cert), "key_file": str(key)}
    users = {"sak": "$2b$04$AplYMWdBLwmk3C.cdAyM1eekCz8Unawt71THQahOA4Ii05sW6rQGy"}  # of "sesame"
    web.write_text(json.dumps({"tls_server_config": tls, "basic_auth_users": users}))
    load(tmp_path, {f'{RTT}{{instance="ams",phase="rtt"}}': [(time.time() - 60, 0.02)]})
    with prometheus(tmp_path, f"--web.config.file={web}") as address:
        flags = ["--prometheus", f"https://{address}", "--prometheus-username", "sak"]
        monkeypatch.setenv("SAK_PROMETHEUS_PASSWORD", "barley")
        assert "cannot trust" in sak("replay", *flags).err
        flags += ["--prometheus-ca", cert]
        refused = sak("replay", *flags)
        assert refused.code == 2 and "HTTP 401" in refused.err and "barley" not in refused.err
        monkeypatch.setenv("SAK_PROMETHEUS_PASSWORD", "sesame")
        assert by_link(replay(*flags)) == {"local>ams@local": 20}
        refused = sak("replay", "--prometheus", f"https://sak:sesame@{address}")
        assert refused.code == 2 and "sesame" not in refused.err


@pytest.fixture
def gateway(url):
    """Prometheus checks no tokens; a proxy in front of it does."""

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            status = 200 if self.headers["Authorization"] == "Bearer sesame" else 401
            status = status if self.headers["X-Scope-OrgID"] == proxy.tenant else 401
            status = proxy.failures.pop() if proxy.failures else status
            body = ""
            if isinstance(status, dict):  # what a partial answer adds
                empty = {"status": "success", "data": {"resultType": "matrix", "result": []}}
                status, body = 200, json.dumps(empty | status)
            elif status == 200:
                status, body = get(url + self.path)
            self.send_response(status)
            self.send_header("Location", url)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        proxy.tenant = None
        proxy.failures, proxy.url = [], f"http://127.0.0.1:{proxy.server_port}"
        threading.Thread(target=proxy.serve_forever, args=(0.01,)).start()
        yield proxy
        proxy.shutdown()


def test_a_token_follows_no_redirect(gateway, write):
    flags = ["--prometheus", gateway.url, "--since", f"{back_to(300)}s"]
    assert "HTTP 401" in sak("replay", *flags).err
    flags += ["--prometheus-token-file", write("sesame\r\n")]
    assert len(replay(*flags)["links"]) == 3
    gateway.failures = [302]
    assert "redirects" in sak("replay", *flags).err


def test_following_waits_out_an_outage(gateway, probes, monkeypatch, caplog):
    monkeypatch.setattr(prometheus_server, "_POLL_SECONDS", 0.01)
    access = Access(url=gateway.url, token="sesame")
    batches = iter(Server(access, None, back_to(1200), ReadOptions(follow=True)))
    found = rows([next(batches)])
    gateway.failures = [502] * 3
    while found[-1] != probes[-1]:
        found += rows([next(batches)])
    assert found == probes[-len(found) :] and caplog.text.count("Trying again") == 1


def test_a_tenant_is_named(gateway, monkeypatch):
    monkeypatch.setenv("SAK_PROMETHEUS_TOKEN", "sesame")
    gateway.tenant, flags = "noc", ["--prometheus", gateway.url, "--since", f"{back_to(300)}s"]
    assert "--prometheus-tenant" in sak("replay", *flags).err
    assert len(replay(*flags, "--prometheus-tenant", "noc")["links"]) == 3


PARTIAL = [{"isPartial": True}, {"warnings": ["receive series from store: connection refused"]}]


@pytest.mark.parametrize("failure", [404, 422, 429, 503, *PARTIAL], ids=str)
def test_a_read_outlasts_a_bad_moment(gateway, probes, monkeypatch, failure):
    monkeypatch.setattr(prometheus_server, "_POLL_SECONDS", 0.01)
    access = Access(url=gateway.url, token="sesame")
    batches = iter(Server(access, None, back_to(7200), ReadOptions()))
    found = rows([next(batches)])
    gateway.failures = [failure, 200, failure]
    found += rows(batches)
    assert not gateway.failures and len(found) > 1400 and found == probes[-len(found) :]


@pytest.mark.parametrize("partial", PARTIAL, ids=str)
def test_answers_that_stay_partial_are_an_error(gateway, monkeypatch, partial):
    monkeypatch.setattr(prometheus_server, "_POLL_SECONDS", 0.001)
    monkeypatch.setenv("SAK_PROMETHEUS_TOKEN", "sesame")
    gateway.failures = [partial] * 50 + [200]
    ran = sak("replay", "--prometheus", gateway.url)
    assert ran.code and "only a part of the samples" in ran.err


def test_pages_grow_back_after_time_outs(gateway):
    gateway.failures = [504] * 6
    pages = Pages(Api(Access(url=gateway.url, token="sesame")), None)
    ends = [end for _, end in pages.between(START * 1000, (START + 14_400) * 1000)]
    spans = [later - end for end, later in pairwise(ends)]
    assert spans[0] < 10_000 and max(spans) >= 600_000


def test_victoria_metrics_gives_the_same_samples(probes, tmp_path):
    wanted = probes[-3000:]
    stored = {}
    for route, ts, delay, _ in wanted:
        labels = 'source="{}",instance="{}"'.format(*route.split(">"))
        stored.setdefault(f'{RTT}{{{labels},phase="rtt"}}', []).append((ts, (delay or 0) / 1000))
        stored.setdefault(f"probe_success{{{labels}}}", []).append((ts, int(delay is not None)))
    with victoria_metrics(tmp_path, stored) as address:
        assert rows(server(address, since=back_to(20_000))) == wanted


def test_following_real_blackbox_exporter_through_a_cut(tmp_path, monkeypatch):
    require(missing_tool() is None, f"no test network: {missing_tool()}")
    require(shutil.which("prometheus-blackbox-exporter"), "blackbox_exporter is not installed")
    monkeypatch.setattr(prometheus_server, "_POLL_SECONDS", 0.05)
    modules = tmp_path / "modules"
    modules.write_text(json.dumps({"modules": {"icmp": {"prober": "icmp", "timeout": "400ms"}}}))
    with Network([("a", "r"), ("r", "b"), ("r", "c")]) as network, network["a"].entered():
        exporter = ["prometheus-blackbox-exporter", f"--config.file={modules}"]
        network["a"].start([*exporter, "--web.listen-address=127.0.0.1:9115"])
        b, c = network.address("b"), network.address("c")
        job = {
            "job_name": "icmp",
            "scrape_interval": "1s",
            "metrics_path": "/probe",
            "params": {"module": ["icmp"]},
            "static_configs": [{"targets": [b, c]}],
            "relabel_configs": [
                {"source_labels": ["__address__"], "target_label": "__param_target"},
                {"source_labels": ["__address__"], "target_label": "instance"},
                {"target_label": "__address__", "replacement": "127.0.0.1:9115"},
            ],
        }
        config = {"scrape_configs": [job]}
        with prometheus(tmp_path, config=config, start=network["a"].start) as address:
            url, found = f"http://{address}", []
            followed = server(url, since=60, follow=True)
            batches = followed.placed({})

            def until(count, target, lost):
                wanted, give_up = f"local>{target}", time.monotonic() + 30
                while sum(row[0] == wanted and (row[2] is None) == lost for row in found) < count:
                    assert time.monotonic() < give_up
                    batch, place = next(batches)
                    found.extend(rows([batch]))
                return place

            place = until(2, b, lost=False)
            batches = server(url, since=60, follow=True).placed(place)  # as after a restart
            with faults.cut(network.cable("r", "b")):
                until(2, b, lost=True)
            with urlopen(f"{url}/api/v1/query?query=probe_success[1m]") as answer:
                stored = json.load(answer)["data"]["result"]
    for series in stored:
        ours = [row for row in found if row[0] == f"local>{series['metric']['instance']}"]
        outcomes = [[ts, "0" if delay is None else "1"] for _, ts, delay, _ in ours]
        assert len(outcomes) >= 2 and outcomes == series["values"][: len(outcomes)]
    assert len(stored) == 2
    assert all(0 < delay < 400 for route, _, delay, _ in found if route == f"local>{c}")
