"""What alerts and metrics are sent to, on loopback."""

import json
import shutil
import subprocess
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.support import require
from tools.broker import free_port
from tools.harness import wait_for


def get(url):
    """The status and the text. The status is None while nothing listens."""
    try:
        with urllib.request.urlopen(url, timeout=10) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def get_json(url):
    status, text = get(url)
    return json.loads(text) if status == 200 else None


@contextmanager
def flaky_webhook():
    """Fails every other request."""
    received, requests = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            received.extend([] if len(requests) % 2 else requests[-1:])
            self.send_response(503 if len(requests) % 2 else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/secret-token", received
        server.shutdown()


@contextmanager
def _server(program, folder, config, *flags):
    require(shutil.which(program), f"{program} is not installed")
    address, file = f"127.0.0.1:{free_port()}", folder / f"{program}.yml"
    file.write_text(json.dumps(config))
    command = [program, f"--config.file={file}", f"--web.listen-address={address}", *flags]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: get(f"http://{address}/-/ready")[0] == 200, program)
            yield f"http://{address}"
        finally:
            process.kill()


def alertmanager(folder):
    config = {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}
    flags = "--cluster.listen-address=", f"--storage.path={folder}/alertmanager"
    return _server("prometheus-alertmanager", folder, config, *flags)


def active_alerts(url):
    return get_json(f"{url}/api/v2/alerts")


def prometheus(folder, target):
    job = {"job_name": "sak", "scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
    flag = f"--storage.tsdb.path={folder}/prometheus"
    return _server("prometheus", folder, {"scrape_configs": [job]}, flag)
