"""A fleet in real time: `python -m benchmarks.fleet_live serve|run HOSTS MINUTES`.

One simulator sends for all the probers, in records of half a second of one prober. A spine slows
down a minute before the end. Then the service is killed and started again.
"""

import signal
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

from benchmarks.report import print_table
from benchmarks.soak import metrics
from producers.simulation.fleet import FLOWS, PEERS
from tools.broker import free_port, temporary_broker
from tools.harness import Process, Topics, wait_for

HEADER = [
    *("command", "probers", "most behind in minute 2, s", "in the last, s", "cores", "MB"),
    *("alert after, s", "incidents", "restart, s"),
]


def live(command: str, hosts: int, minutes: int) -> Sequence[object]:
    address, fault_from = f"127.0.0.1:{free_port()}", 60 * (minutes - 1)

    def seen() -> dict[str, float]:
        with suppress(OSError):
            return metrics(address)
        return {}

    with ExitStack() as stack:
        start, destination = _service(command, address, stack)
        service = stack.enter_context(start())
        wait_for(seen, "the service")
        fleet = f"--fleet={hosts}", f"--batch={PEERS * FLOWS // 2}", "--pace=real"
        fault = f"--fault=link=spine3,delay=20ms,from={fault_from}s"
        began = time.time()  # so the simulator's own start counts against the service
        stack.enter_context(Process("simulate", *fleet, fault, *destination))
        behind, alerted, now = [0.0] * minutes, None, seen()
        while (elapsed := time.time() - began) < 60 * minutes:
            now = seen() or now
            lag = elapsed - now.get("sak_samples_total", 0) / (hosts * PEERS * FLOWS)
            behind[int(elapsed // 60)] = max(behind[int(elapsed // 60)], lag)
            if alerted is None and now.get("sak_alerts_firing"):
                alerted = time.time() - began - fault_from
            time.sleep(1)
        service.stop(signal.SIGKILL)
        killed, applied = time.monotonic(), now["sak_samples_total"]
        stack.enter_context(start())
        wait_for(lambda: seen().get("sak_samples_total", 0) > applied, "new samples", 600, 1)
        restart = time.monotonic() - killed
    cores = now["process_cpu_seconds_total"] / (60 * minutes)
    megabytes = round(now["process_resident_memory_bytes"] / 2**20)
    told = alerted or "none", int(now["sak_alerts_firing"])
    return command, hosts, behind[1], behind[-1], cores, megabytes, *told, restart


def _service(
    command: str, address: str, stack: ExitStack
) -> tuple[Callable[[], Process], list[str]]:
    """How to start it, and the flags that send to it."""
    flags = "--http", address, "--max-series=0"
    if command == "serve":
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        return lambda: Process("serve", "--data", folder, *flags), ["--to", f"http://{address}"]
    topics = Topics(stack.enter_context(temporary_broker()).address, 1)
    return lambda: topics.service(*flags, every="5s"), topics.flags


if __name__ == "__main__":
    print_table("live fleet", HEADER, [live(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))])
