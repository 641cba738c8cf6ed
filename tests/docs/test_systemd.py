import re
import shutil
import subprocess
import sys

import pytest

from pipeline.cli.parser import parse
from tests.support import ROOT, require


@pytest.mark.parametrize("command", ["run", "probe", "watch", "serve"])
def test_a_unit_is_valid_and_runs_with_the_example_file(command, write):
    require(shutil.which("systemd-analyze"), "systemd is not installed")
    name = f"sak-{command}.service"
    text = (ROOT / "examples/systemd" / name).read_text()
    unit = write(text.replace("/opt/sak/bin/sak", sys.executable), name)  # it must exist
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0, verified.stderr
    assert name not in verified.stderr  # an unknown key is only a warning

    if command == "serve":  # the guide's test runs it
        return
    words = re.search(r"ExecStart=\S+ (.*)", text)[1].split()
    given = parse([w.replace("${CREDENTIALS_DIRECTORY}", str(ROOT / "examples")) for w in words])
    assert (given.command, given.bootstrap) == (command, "127.0.0.1:9092")
