"""What `sak run` and `sak serve` do alike."""

import subprocess
import sys

from tests.support import ROOT, sak

STUCK = """
import asyncio, signal
from pipeline.cli import service

async def never_stop(stop, stack):
    signal.raise_signal(signal.SIGTERM)
    await asyncio.Event().wait()

service._STOP_SECONDS = 1
service.until_signalled(never_stop)
"""


def test_a_service_that_does_not_stop_is_ended():
    ran = subprocess.run([sys.executable, "-c", STUCK], cwd=ROOT, capture_output=True, timeout=60)
    assert (ran.returncode, ran.stderr) == (1, b"")


def test_help_says_what_serve_requires():
    serve, run = (" ".join(sak(command, "--help").out.split()) for command in ("serve", "run"))
    assert "metrics and API (required)" in serve
    assert "metrics and API (required)" not in run
