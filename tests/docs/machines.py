"""Test hosts that run a guide's commands. Each has its own folders, and a stand-in for systemd."""

import os
import re
import shlex
import sys
from pathlib import Path

from tests.support import ROOT
from tools.lab.processes import without_settings

# ssh runs its command in the other host's folders, and systemctl notes what it was asked.
STAND_INS = """
ssh() {{ local host=$1; shift; mkdir -p {hosts}/$host; "${{@/#{own}/{hosts}/$host}}"; }}
systemctl() {{ echo "$@"; }}
"""


class Machine:
    def __init__(self, name, namespace, hosts):
        self.name, self.root, self._namespace = name, hosts / name, namespace
        (self.root / "etc/systemd/system").mkdir(parents=True)
        self._units = {}

    def follow(self, block):
        """Run a block of the guide, and start the units that it enables."""
        own = str(self.root).replace("/", r"\/")
        script = STAND_INS.format(hosts=self.root.parent, own=own) + self._here(block)
        output = self._namespace.run(["bash", "-ec", f"cd {ROOT}\n{script}"])
        for unit in re.findall(r"^enable --now (\S+)", output, re.MULTILINE):
            self.start(unit)
        return output

    def start(self, unit):
        text = self._here((self.root / f"etc/systemd/system/{unit}.service").read_text())
        text = text.replace("\\\n", " ").replace("%S", str(self.root / "var/lib"))
        text = text.replace("${CREDENTIALS_DIRECTORY}", str(self.root / "etc/sak"))
        settings = re.findall(r"^Environment=(SAK_.*)", text, re.MULTILINE)
        for file in re.findall(r"^EnvironmentFile=-(.*)", text, re.MULTILINE):
            settings += Path(file).read_text().splitlines()
        _, *arguments = shlex.split(re.search(r"^ExecStart=(.*)", text, re.MULTILINE)[1])
        environment = without_settings() | dict(each.split("=", 1) for each in settings)
        with (self.root / f"{unit}.log").open("ab") as log:
            self._units[unit] = self._namespace.start(
                [sys.executable, "-m", "pipeline", *arguments],
                env=environment | {"PYTHONPATH": os.fspath(ROOT), "no_proxy": "*"},
                stdout=log,
                stderr=log,
            )

    def stop(self, unit):
        self._units[unit].terminate()
        assert self._units[unit].wait(30) == 0, self.log(unit)

    def log(self, unit):
        return (self.root / f"{unit}.log").read_text()

    def _here(self, text):
        return text.replace("/etc/", f"{self.root}/etc/").replace("-C / ", f"-C {self.root} ")
