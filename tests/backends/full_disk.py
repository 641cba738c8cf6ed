"""Run with a folder on a small file system of its own, which it fills."""

import errno
import sys
from pathlib import Path

from tests.backends.support import ENDED, FIRED, Server, mesh, webhook
from tests.receivers import get
from tests.samples import story
from tools.harness import wait_for


def fill(path):
    try:
        with path.open("ab", buffering=0) as file:
            while True:
                file.write(bytes(4096))
    except OSError as error:
        assert error.errno == errno.ENOSPC


def main(disk):
    server, filler = Server(disk / "data"), disk / "filler"
    silence = [("firing", "silence", []), ("resolved", "silence", [])]
    with webhook() as (url, posted):
        flags = "--webhook", url, "--silence-after", "4s"
        with server.started(*flags) as process:
            assert server.post(mesh(0, 150), "one", 1) == 200
            server.reaches(1800)
            fill(filler)
            assert server.post(mesh(150, 300), "one", 2) == 503
            wait_for(lambda: len(posted) == 2, "an alert while the disk is full")
            status, text = get(f"{server.url}/healthz")
            assert status == 503 and "full" in text, text
            assert server.get("snapshot")["samples"] == 1800
            filler.unlink()
            wait_for(lambda: get(f"{server.url}/healthz")[0] == 200, "health")
            assert server.post(mesh(150, 300), "one", 2) == 200
            server.reaches(3600)
            assert process.stop() == 0
        with server.started(*flags):
            assert server.get("snapshot")["samples"] == 3600
            assert story(posted) == [FIRED, *silence, ENDED], story(posted)
            assert server.get("alerts") == posted


if __name__ == "__main__":
    main(Path(sys.argv[1]))
