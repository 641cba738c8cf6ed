"""A prober stays small through an outage that fills its buffer."""

import subprocess
import sys

import pytest

from tests.support import ROOT
from tools.broker import free_port

pytestmark = pytest.mark.slow

# The real command, but its records come as fast as it takes them, in place of hours of probing.
HURRIED = """
import sys
from pathlib import Path
from pipeline.cli import main, probe

async def records(*_):
    for _ in range(500):
        yield [{"source": "a" * 150, "target": "b" * 150, "delay_ms": 1, "ts": 1.7e9}] * 400
    print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0], flush=True)
    sys.exit()

probe.RecordStream = records
main.program()
"""


def test_a_prober_with_a_full_buffer_needs_under_80_mb():
    flags = f"a=127.0.0.2 b=127.0.0.3 --name a --port {free_port()}"
    flags += f" --bootstrap 127.0.0.1:{free_port()}"
    command = [sys.executable, "-c", HURRIED, "probe", *flags.split()]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert "the buffer is full" in ran.stderr
    assert int(ran.stdout) * 1024 < 80e6
