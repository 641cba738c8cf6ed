"""`sak probe` beside fping on an idle path, and its cost with 50 peers. Needs root."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import orjson

from tools.harness import SAK
from tools.lab.network import Network

SECONDS = 30
PEERS = 50
PLAN = [("a", "r1"), ("r1", "r2"), ("r2", "b")]

# One process stands in for all the peers: each probes `a` and answers it.
_CROWD = """
import asyncio, sys
from producers.probe.listing.peers import parse_peer
from producers.probe.prober import Prober
from producers.probe.plan import Plan

async def main(a, *addresses):
    plans = [Plan(own, 1.0, 1, 8620) for own in addresses]
    probers = [Prober(plan, [parse_peer(plan.name), parse_peer(a)]) for plan in plans]
    await asyncio.gather(*(prober.run(lambda record: None) for prober in probers))

asyncio.run(main(*sys.argv[1:]))
"""


def beside_fping(version: int) -> None:
    with Network(PLAN) as network, tempfile.TemporaryFile() as log:
        peers = [f"{host}={network.address(host, version)}" for host in "ab"]
        for host, output in ("a", log), ("b", subprocess.DEVNULL):
            command = [*SAK, "probe", *peers, "--name", host]
            network[host].start(command, unprivileged=True, stdout=output)
        lines = network["a"].run(["fping", "-c", str(SECONDS), network.address("b", version)])
        log.seek(0)
        ours = statistics.median(_delays(log.read()))
    theirs = statistics.median(float(line.split()[5]) for line in lines.splitlines())
    print(f"IPv{version}: median round trip {ours:.3f} ms; fping's {theirs:.3f} ms")


def cost(peers_probe: bool) -> None:
    """Peers that run no prober answer ping, and the routers to them keep their ICMP limits."""
    with Network(PLAN) as network, tempfile.TemporaryFile() as log:
        subnet = network.address("b").rpartition(".")[0]
        peers = [f"{subnet}.{100 + number}" for number in range(PEERS)]
        network["b"].ip(*(f"address add {peer} dev lo" for peer in peers))
        network["a"].ip(f"route add {subnet}.0/24 via {network.address('r1')}")
        network["r1"].ip(f"route add {subnet}.0/24 via {network.address('r2')}")
        if peers_probe:
            for router in "r1", "r2":
                network[router].sysctl("ipv4.icmp_ratelimit", 0)
            network["b"].start([sys.executable, "-c", _CROWD, network.address("a"), *peers])
        else:
            with network["a"].entered():
                Path("/proc/sys/net/ipv4/ping_group_range").write_text("65534 65534")
        prober = network["a"].start([*SAK, "probe", *peers], unprivileged=True, stdout=log)
        time.sleep(5)
        before = _processor_seconds(prober.pid)
        time.sleep(SECONDS)
        share = (_processor_seconds(prober.pid) - before) / SECONDS
        status = Path(f"/proc/{prober.pid}/status").read_text()
        megabytes = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
        log.seek(0)
        answered = len(_delays(log.read()))
    who = "that probe back" if peers_probe else "that run no prober"
    print(f"{PEERS} peers {who}: {share:.1%} of a core, {megabytes:.0f} MB, {answered:,} answers")


def _delays(log: bytes) -> list[float]:
    records = map(orjson.loads, log.split(b"\n")[:-1])
    return [record["delay_ms"] for record in records if record.get("delay_ms") is not None]


def _processor_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


if __name__ == "__main__":
    cost(peers_probe=True)
    cost(peers_probe=False)
    beside_fping(4)
    beside_fping(6)
