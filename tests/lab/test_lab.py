"""The short forms of `make lab`: real probers, with real faults or in a real fabric."""

import subprocess
import sys
from itertools import product

from tests.support import ROOT


def passing_lab(*flags):
    command = [sys.executable, "-m", "tools.lab", *flags]
    lab = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert lab.returncode == 0, lab.stdout + lab.stderr
    return lab


def test_a_fabric_is_mapped_on_both_ip_versions_and_through_a_drain(tmp_path):
    lab = passing_lab("--fabric=ports", "--interval=1s", f"--keep={tmp_path / 'lab'}")
    for version, inventory in product((4, 6), ("with no", "with the")):
        title = f"ports-ipv{version}, {inventory} inventory"
        assert f"{title}, at first: right" in lab.stdout
        assert f"{title}, s3 drained: right (probes join 9 of 12" in lab.stdout


def test_directions_a_spine_and_a_fault_after_a_drain_are_named(java):
    lab = passing_lab("--fabric-faults", "--quiet=1s", "--hold=1s")
    for place in ("delay on l1 to s1", "loss on s2 to l2", "delay on h3a to l3", "loss on s3"):
        assert f"sak: {place}" in lab.stdout


def test_a_queue_loss_a_cut_and_a_reroute_are_named(java, tmp_path):
    lab = passing_lab("--short", "--quiet=3s", "--hold=1s", f"--keep={tmp_path / 'lab'}")
    assert "sak: delay on 10.88.6." in lab.stdout
    assert "sak: loss on 10.88.7." in lab.stdout
    assert "sak: loss on 10.88.8." in lab.stdout
    assert "now reaches" in lab.stdout
