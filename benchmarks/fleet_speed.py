"""A data centre's probers. `python -m benchmarks.fleet_speed HOSTS ROUNDS` tries one size."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from urllib.request import urlopen

import orjson

from benchmarks.report import print_table
from benchmarks.timing import DATA, run
from producers.simulation.fleet import FLOWS, PEERS
from tools.broker import free_port
from tools.harness import SAK, Process, wait_for

HEADER = ["probers", "one minute of", "CPU seconds", "over", "ratio", "peak MB", "incidents"]
_SECONDS = 60
_CASES = {
    "calm": [],
    "two faults": [
        "--fault=link=spine3,delay=20ms,from=35s",
        "--fault=link=leaf2>spine5,loss=0.2,from=45s",
    ],
    "a drain": ["--drain=35s"],
}
_BARE = "import orjson, sys\nfor line in open(sys.argv[1], 'rb'): orjson.loads(line)"


def figures(sizes: Sequence[int] = (512, 5120), rounds: int = 3) -> Iterator[Sequence[object]]:
    for hosts in sizes:
        logs = {case: _log(hosts, case) for case in _CASES}
        runs = [_round(hosts, logs) for _ in range(rounds)]
        for case in runs[0]:
            other = "a bare loop" if case == "calm" else "calm"
            if case != "a bare loop":
                cpu, megabytes, incidents = map(median, zip(*(r[case] for r in runs), strict=True))
                ratio = median(each[case][0] / each[other][0] for each in runs)
                yield hosts, case, cpu, other, ratio, round(megabytes), round(incidents)


def _round(hosts: int, logs: dict[str, Path]) -> dict[str, tuple[float, float, int]]:
    """CPU seconds, peak megabytes and incidents."""
    found = {"a bare loop": (run(sys.executable, "-c", _BARE, logs["calm"]).cpu_seconds, 0.0, 0)}
    for case, log in logs.items():
        usage = run(
            *SAK, "replay", log, "--json", "--alerts", alerts := DATA / "fleet-alerts.jsonl"
        )
        incidents = {orjson.loads(line)["id"] for line in alerts.read_bytes().splitlines()}
        found[case] = usage.cpu_seconds, usage.megabytes, len(incidents)
    return found | {"calm, followed with the page": _followed(hosts, logs["calm"])}


def _followed(hosts: int, log: Path) -> tuple[float, float, int]:
    """Until the metrics show every probe."""
    address = f"127.0.0.1:{free_port()}"

    def when_done() -> dict[str, float] | None:
        with suppress(OSError), urlopen(f"http://{address}/metrics", timeout=60) as reply:
            lines = (line.split() for line in reply.read().decode().splitlines())
            seen = {line[0].partition("{")[0]: float(line[-1]) for line in lines if line[0] != "#"}
            return seen if seen.get("sak_samples_total") == _probes(hosts) else None
        return None

    with Process("replay", log, "--follow", "--http", address, "--top=1") as live:
        seen = wait_for(when_done, "the end of the log", seconds=1800, pause=2)
        status = Path(f"/proc/{live.process.pid}/status").read_text()
        incidents = live.output.count("FIRING")
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    return seen["process_cpu_seconds_total"], peak, incidents


def _probes(hosts: int) -> int:
    return _SECONDS * hosts * PEERS * FLOWS


def _log(hosts: int, case: str) -> Path:
    DATA.mkdir(parents=True, exist_ok=True)
    path, partial = DATA / f"fleet-{hosts}-{case.replace(' ', '-')}.jsonl", DATA / "partial.jsonl"
    if not path.exists():
        size = f"--fleet={hosts}", f"--count={_probes(hosts)}"
        run(*SAK, "simulate", *size, *_CASES[case], "--output", partial)
        partial.rename(path)
    return path


if __name__ == "__main__":
    print_table("fleet", HEADER, figures([int(sys.argv[1])], int(sys.argv[2])))
