import re
import shutil
import subprocess

from pipeline.cli.parser import parse
from tests.support import ROOT, require


def test_the_compose_file_is_valid_and_its_commands_parse():
    require(shutil.which("docker-compose"), "docker-compose is not installed")
    subprocess.run(["docker-compose", "config", "--quiet"], cwd=ROOT, check=True)
    commands = re.findall(r"command: (.*)", (ROOT / "docker-compose.yml").read_text())
    assert [parse(line.split()).command for line in commands] == ["run", "simulate", "simulate"]
