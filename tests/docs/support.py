"""Running the guides' commands."""

import json
import os
import re
import signal
from contextlib import contextmanager, suppress

from tests.support import ROOT
from tools.harness import wait_for

SNAPSHOT = "curl http://127.0.0.1:8080/api/snapshot"


def commands(guide):
    page = (ROOT / "docs/guides" / f"{guide}.md").read_text()
    return re.findall(r"```sh\n(.*?)```", page, re.DOTALL)


def shell(host, command):
    return host.run(["sh", "-ec", command])


@contextmanager
def running(host, command):
    """Until Ctrl-C, which a terminal sends to every process of a pipe."""
    process = host.start(["bash", "-c", command], start_new_session=True)
    try:
        yield
        os.killpg(process.pid, signal.SIGINT)
        process.wait(60)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def served(host, fetch, is_ready):
    def snapshot():
        with suppress(RuntimeError, ValueError, KeyError):  # nothing listens, or nothing is known
            return is_ready(answer := json.loads(shell(host, fetch))) and answer

    return wait_for(snapshot, "a snapshot", seconds=120, pause=0.5)
