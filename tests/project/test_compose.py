import re
import shutil
import subprocess

from pipeline.cli.parser import parse
from pipeline.kafka.connection import MEASUREMENT_TOPIC
from tests.support import ROOT, require


def test_the_compose_file_is_valid_and_its_commands_parse():
    require(shutil.which("docker-compose"), "docker-compose is not installed")
    subprocess.run(["docker-compose", "config", "--quiet"], cwd=ROOT, check=True)
    commands = re.findall(r"command: (.*)", (ROOT / "docker-compose.yml").read_text())
    service, *producers = (parse(line.split()) for line in commands)
    assert [producer.command for producer in producers] == ["probe"] * 2 + ["simulate"] * 2
    read = {topic.partition("=")[0] for topic in service.topic}
    assert {producer.topic or MEASUREMENT_TOPIC for producer in producers} == read
    a, b = producers[:2]
    assert (a.addresses, b.addresses) == ([b.name], [a.name])
