"""Paired runs, and the logs that they share."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import orjson

from benchmarks import networks
from tools.harness import SAK

ROUNDS = 5
DATA = Path(__file__).parent.parent / ".cache" / "bench"


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    output: bytes
    cpu_seconds: float


def paired(
    contenders: Sequence[Callable[[], float]], rounds: int = ROUNDS
) -> tuple[list[float], list[float]]:
    """Take turns. Gives each one's median, and the median of the first's figure over its own."""
    runs = [[contender() for contender in contenders] for _ in range(rounds)]
    columns = range(len(contenders))
    return [median(r[c] for r in runs) for c in columns], [
        median(r[0] / r[c] for r in runs) for c in columns
    ]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def run(*command: object) -> Usage:
    """A whole process. A small helper starts it, as a child inherits its parent's peak memory."""
    helper = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
    ran = subprocess.run(helper, capture_output=True)
    if ran.returncode:
        raise RuntimeError(f"a measured command failed:\n{ran.stderr.decode(errors='replace')}")
    elapsed, kilobytes, cpu = ran.stderr.split()[-3:]
    return Usage(float(elapsed), int(kilobytes) / 1024, ran.stdout, float(cpu))


_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
cpu = usage.ru_utime + usage.ru_stime
print(time.perf_counter() - began, usage.ru_maxrss, cpu, file=sys.stderr)
"""


def peer(module: str, *arguments: object) -> Usage:
    return run(sys.executable, "-m", f"benchmarks.peers.{module}", *arguments)


def topology_file() -> Path:
    DATA.mkdir(parents=True, exist_ok=True)
    path = DATA / "caida.json"
    if not path.exists():
        path.write_bytes(orjson.dumps(networks.load("caida").topology.to_dict()))
    return path


def log_file(rows: int, suffix: str) -> Path:
    """Probes of the CAIDA network, simulated once and kept."""
    path, partial = DATA / f"caida-{rows}{suffix}", DATA / f"partial{suffix}"
    if not path.exists():
        flags = ["--topology", topology_file(), "--count", rows, "--output", partial]
        run(*SAK, "simulate", *flags)
        partial.rename(path)
    return path
