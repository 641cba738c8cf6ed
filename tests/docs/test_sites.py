"""The guide for several sites, followed word for word on real packets."""

import json
import shutil
import time
from contextlib import ExitStack, suppress

from tests.docs.machines import Machine
from tests.docs.support import commands
from tests.support import require
from tools.faults.parts import receiving
from tools.harness import wait_for
from tools.lab import faults
from tools.lab.namespace import missing_tool
from tools.lab.network import Network

SITES = ["lon", "par", "ams", "fra", "mad"]
CABLES = [*((site, f"r-{site}") for site in SITES), *((f"r-{site}", "core") for site in SITES)]


def test_a_cut_site_is_posted_once_and_resolved_once_across_a_restart(tmp_path, monkeypatch):
    require(missing_tool() is None and shutil.which("curl"), "no test network, or no curl")
    monkeypatch.setenv("no_proxy", "*")
    _, write, secure, copy, serve, probe, fetch = commands("sites")
    with ExitStack() as stack:
        network = stack.enter_context(Network(CABLES))
        hosts = [Machine(site, network[site], tmp_path) for site in SITES]
        server = hosts[0]
        with network["lon"].entered():
            slack = stack.enter_context(receiving())

        def snapshot():
            with suppress(RuntimeError, ValueError):  # nothing listens yet
                return json.loads(server.follow(fetch))
            return {}

        def wait_for_samples(more):
            wanted = wait_for(lambda: snapshot().get("samples"), "a snapshot", 180, 1) + more
            wait_for(lambda: snapshot().get("samples", 0) > wanted, "samples", 120, 1)

        for block in (write, secure, copy):
            server.follow(block)
        server.follow(serve.replace("https://hooks.slack.com/services/YOURS", slack.url))
        for host in hosts:
            host.follow(probe.replace("lon", host.name))
        wait_for_samples(300)

        with faults.cut(network.cable("r-mad", "core")):
            wait_for(lambda: slack.alerts, "the message")
            time.sleep(10)
            server.stop("sak-serve")
            time.sleep(5)
            server.start("sak-serve")
            wait_for_samples(800)  # for longer than a silence takes to be told
        wait_for(lambda: len(slack.alerts) > 1, "the recovery", 120)
        wait_for_samples(500)  # the cut site's backlog has come
        last = snapshot()

    cut, mended = (message["text"] for message in slack.alerts)
    assert cut.startswith("Loss on") and "mad" in cut
    assert "back to normal" in mended
    assert cut.rpartition("Incident")[2] == mended.rpartition("Incident")[2]
    assert (last["alerts"], last["rejected"]) == ([], 0)
    warnings = [line for line in server.log("sak-serve").splitlines() if "WARNING" in line]
    assert all("have not come back: 1" in line for line in warnings)  # the cut site's sender
