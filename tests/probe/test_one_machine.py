"""The README's command on real packets, with the defaults of `sak` and of Linux."""

import json
import os
import re
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.docs.support import SNAPSHOT, running, served
from tests.probe.slow_router import slow_answers
from tests.probe.wired import drop
from tests.support import ROOT, require
from tools.lab import faults
from tools.lab.namespace import missing_tool
from tools.lab.network import Network

# Without the routers' answers, the three cables from r1 to r4 would be one stretch.
HOSTS = [("lon", "r1"), ("par", "r1"), ("ams", "r4"), ("fra", "r4")]
CABLES = [*HOSTS, ("r1", "r2"), ("r2", "r3"), ("r3", "r4")]
(COMMAND,) = re.findall(r"^sak probe .*\| sak replay .*$", (ROOT / "README.md").read_text(), re.M)
TROUBLED_SECONDS = 15


def has_learned(snapshot):
    return len(snapshot["groups"]) == len(CABLES) and snapshot["samples"] > 32 * len(CABLES)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """By trouble: its network, last snapshot and alerts. They run side by side, mostly waiting."""
    reason = missing_tool()
    require(reason is None, f"no test network: {reason}")
    folder = tmp_path_factory.mktemp("alerts")
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        patch.setenv("no_proxy", "*")
        networks = {name: stack.enter_context(Network(CABLES)) for name in ("queue", "routers")}
        for name, network in networks.items():
            stack.enter_context(running(network["lon"], f"{COMMAND} --alerts {folder / name}"))
        for network in networks.values():
            served(network["lon"], SNAPSHOT, has_learned)

        queue, routers = networks.values()
        stack.enter_context(faults.queue(queue.cable("r2", "r3")))
        stack.enter_context(slow_answers(routers, "r2", towards="r1"))
        routers["r3"].sysctl("ipv4.icmp_ratelimit", 4000)
        drop(routers["r4"], "output", "icmp type time-exceeded")
        time.sleep(TROUBLED_SECONDS)
        return {
            name: (
                network,
                served(network["lon"], SNAPSHOT, bool),
                list(map(json.loads, (folder / name).read_text().splitlines())),
            )
            for name, network in networks.items()
        }


def both_ways(cable):
    return {cable.far.address(), f"back from {cable.far.address()}"}


def test_a_queue_is_one_incident_on_its_own_hop(outcomes):
    network, snapshot, alerts = outcomes["queue"]
    cable = both_ways(network.cable("r2", "r3"))
    assert len({alert["id"] for alert in alerts}) == 1
    assert all((alert["kind"], set(alert["links"])) == ("delay", cable) for alert in alerts)
    assert [group["size"] for group in snapshot["groups"]] == [2] * len(CABLES)
    assert set(max(snapshot["groups"], key=lambda group: group["current"])["links"]) == cable


def test_routers_are_no_hosts(outcomes):
    _, snapshot, _ = outcomes["queue"]
    assert sum(device["host"] for device in snapshot["devices"]) == len(HOSTS)
    assert {path["target"] for path in snapshot["paths"]} == {"par", "ams", "fra"}


def test_a_slow_a_limited_and_a_silent_router_raise_nothing(outcomes):
    network, snapshot, alerts = outcomes["routers"]
    assert (alerts, snapshot["lost"]) == ([], 0)
    groups = snapshot["groups"]
    assert all(abs(group["current"]) < 5 for group in groups)
    assert both_ways(network.cable("r1", "r2")) not in [set(group["links"]) for group in groups]
