import json
import shutil
import socket
import subprocess
from contextlib import contextmanager
from urllib.request import urlopen

from tests.receivers import get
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


@contextmanager
def victoria_metrics(folder, series):
    """A real server that holds {selector: [(ts, value), ...]}. Gives its address."""
    require(shutil.which("victoria-metrics"), "victoria-metrics is not installed")
    address = f"127.0.0.1:{free_port()}"
    url, flags = f"http://{address}", [f"-httpListenAddr={address}", f"-storageDataPath={folder}/d"]
    lines = [
        f"{name} {value} {round(ts * 1000)}\n"
        for name, samples in series.items()
        for ts, value in samples
    ]

    def has_them_all():
        get(f"{url}/internal/force_flush")
        exported = get(f"{url}/api/v1/export?match[]={{instance!=''}}")[1].splitlines()
        return sum(len(json.loads(line)["values"]) for line in exported) == len(lines)

    with subprocess.Popen(["victoria-metrics", *flags], stderr=subprocess.DEVNULL) as server:
        try:
            wait_for(lambda: get(f"{url}/health")[0] == 200, "VictoriaMetrics")
            urlopen(f"{url}/api/v1/import/prometheus", "".join(lines).encode()).close()
            wait_for(has_them_all, "the import", pause=0.5)
            yield url
        finally:
            server.kill()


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
