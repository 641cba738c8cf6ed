"""The short form of `make lab`: real probers, real Kafka and real faults."""

import subprocess
import sys

from tests.support import ROOT


def test_a_queue_loss_a_cut_and_a_reroute_are_named(java, tmp_path):
    flags = ["--short", "--quiet=3s", "--hold=1s", f"--keep={tmp_path / 'lab'}"]
    command = [sys.executable, "-m", "tools.lab", *flags]
    lab = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert lab.returncode == 0, lab.stdout + lab.stderr
    assert "sak: delay on 10.88.6." in lab.stdout
    assert "sak: loss on 10.88.7." in lab.stdout
    assert "sak: loss on 10.88.8." in lab.stdout
    assert "now reaches" in lab.stdout
