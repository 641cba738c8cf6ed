"""The guides' `sh` blocks run as written, in a test network. test_docs.py runs the others."""

import json
import os
import re
import shutil
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.docs.support import SNAPSHOT, commands, running, served, shell
from tests.metrics.support import RTT, load, prometheus
from tests.support import by_link, require
from tools.harness import wait_for
from tools.lab.namespace import missing_tool
from tools.lab.network import Network

HOSTS = ["lon", "par", "ams", "fra"]
CABLES = [("lon", "r1"), ("par", "r1"), ("ams", "r2"), ("fra", "r2"), ("r1", "r2")]


@pytest.fixture
def network(monkeypatch, tmp_path):
    reason = missing_tool()
    require(reason is None, f"no test network: {reason}")
    require(shutil.which("curl"), "curl is not installed")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.chdir(tmp_path)
    with Network(CABLES) as network:
        yield network


def test_no_probes_yet(network):
    list_peers, probe, replay = commands("no-probes")
    shell(network["lon"], list_peers)

    def has_probed_all(host):
        log = Path(f"{host}.jsonl")
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return len({r["target"] for r in map(json.loads, lines) if r.get("delay_ms")}) == 3

    with ExitStack() as probers:
        for host in HOSTS:
            probers.enter_context(running(network[host], probe.replace("lon", host)))
        wait_for(lambda: all(map(has_probed_all, HOSTS)), "a round trip for each pair")
    table = shell(network["lon"], replay)
    assert all(address in table for cable in network.cables for address in cable.addresses())
    assert Path("report.html").stat().st_size


def test_one_machine(network):
    _, start, fetch = commands("one-machine")
    way_out = {network.address(host) for host in HOSTS[1:]} | {"10.88.1.2", "10.88.5.2"}
    with running(network["lon"], start):
        snapshot = served(network["lon"], fetch, lambda answer: way_out <= by_link(answer).keys())
        assert "<html" in shell(network["lon"], "curl http://127.0.0.1:8080")
    assert snapshot["samples"] >= 3


def test_prometheus(network, tmp_path):
    history, write_graph, with_graph, follow = commands("prometheus")
    times = [time.time() - 3600 + 15 * n for n in range(100)]
    stored = {}
    for source, target, delay in ("lon", "ams", 7), ("ams", "fra", 8), ("fra", "lon", 5):
        labels = f'source="{source}",instance="{target}"'
        stored[f'{RTT}{{{labels},phase="rtt"}}'] = [(ts, delay / 1000) for ts in times]
        stored[f"probe_success{{{labels}}}"] = [(ts, 1) for ts in times]
    load(tmp_path, stored)
    host = network["lon"]
    with prometheus(tmp_path, port=9090, start=host.start):
        assert re.search(r"lon>ams@lon +7\.00", shell(host, history))
        shell(host, write_graph)
        assert re.search(r"lon--par +2\.00", shell(host, with_graph))
        with running(host, follow):
            snapshot = served(host, SNAPSHOT, lambda answer: answer["samples"] == 300)
    assert by_link(snapshot) == pytest.approx({"lon--par": 2, "ams--par": 5, "fra--par": 3})
