import json
import shutil
import socket
import subprocess
from contextlib import contextmanager

from tests.support import require
from tools.harness import wait_for

RTT = "probe_icmp_duration_seconds"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def load(folder, series):
    """Stores {selector: [(ts, value), ...]} as Prometheus's own blocks."""
    require(shutil.which("promtool"), "prometheus is not installed")
    lines = [f"{name} {value} {ts:.3f}\n" for name, rows in series.items() for ts, value in rows]
    (folder / "history").write_text("".join(lines) + "# EOF\n")
    command = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=99h"]
    subprocess.run([*command, folder / "history", folder / "data"], check=True, capture_output=True)


@contextmanager
def prometheus(folder, *flags, config=None, port=None, start=subprocess.Popen):
    """A real server on loopback, ready for queries. Gives its host and port."""
    require(shutil.which("prometheus"), "prometheus is not installed")
    address, log = f"127.0.0.1:{port or free_port()}", folder / "log"
    (folder / "config").write_text(json.dumps(config or {}))
    command = ["prometheus", f"--config.file={folder}/config", f"--storage.tsdb.path={folder}/data"]
    with log.open("w") as errors:
        server = start([*command, f"--web.listen-address={address}", *flags], stderr=errors)
    try:
        wait_for(lambda: "ready to receive" in log.read_text() or server.poll(), "Prometheus")
        assert server.poll() is None, log.read_text()
        yield address
    finally:
        server.kill()
        server.wait()


def rows(batches):
    """Each sample as (route, ts, delay or None, probes)."""
    return [
        (f"{route.source}>{route.target}", ts, None if value != value else round(value, 6), probes)
        for batch in batches
        for route, ts, value, probes in zip(
            (batch.routes[code] for code in batch.code),
            batch.ts.tolist(),
            batch.value.tolist(),
            batch.probes.tolist(),
            strict=True,
        )
    ]
