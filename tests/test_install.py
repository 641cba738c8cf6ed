"""The product works from a wheel, away from the checkout, where it cannot write."""

import os
import subprocess
import sys
import zipfile

from tests.support import ROOT


def test_a_wheel_runs_outside_the_checkout(tmp_path, write):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    # A file in the cache folder's place stops even root from writing there.
    (site / "pipeline/estimation/__pycache__").touch()
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "HOME": os.devnull,
        "XDG_CACHE_HOME": os.devnull,
    }
    log = write("links,delay_ms\na|b,7\nb|c,8\na|c,5\n")
    command = [sys.executable, "-m", "pipeline", "replay", log]
    ran = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "3 of 3 links determined" in ran.stdout, ran.stderr
    assert "compiling" in ran.stderr
