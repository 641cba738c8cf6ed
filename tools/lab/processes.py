"""The `sak` commands that a lab has started, each with its log."""

import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from tools.harness import SAK
from tools.lab.namespace import Namespace

_POLL_SECONDS = 0.1


class Processes:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(
        self,
        name: str,
        where: Namespace,
        *arguments: str,
        unprivileged: bool,
        output: BinaryIO | None = None,
    ) -> None:
        with self._log(name).open("wb") as log:
            self._running[name] = where.start(
                [*SAK, *arguments],
                unprivileged=unprivileged,
                stdout=output or log,
                stderr=log,
                env=without_settings(),
            )

    def check(self) -> None:
        for name, process in self._running.items():
            if process.poll() is not None:
                raise RuntimeError(f"{name} has stopped:\n{self._log(name).read_text()}")

    def stop(self) -> None:
        """Lets each write what it still holds."""
        for process in self._running.values():
            process.terminate()
        for process in self._running.values():
            process.wait()

    def _log(self, name: str) -> Path:
        return self._folder / f"{name}.log"


def without_settings() -> dict[str, str]:
    """The environment, without what would set flags of `sak`."""
    return {key: value for key, value in os.environ.items() if not key.startswith("SAK_")}


def wait(seconds: float, until: Callable[[], object], *checks: Callable[[], None]) -> bool:
    """Whether it came true in time. A check raises if a part of the lab has stopped."""
    give_up = time.monotonic() + seconds
    while not until():
        for check in checks:
            check()
        if time.monotonic() > give_up:
            return False
        time.sleep(_POLL_SECONDS)
    return True
