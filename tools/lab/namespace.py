"""A network namespace with no name, so that nothing outlives its owner, however that ends."""

import ctypes
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_CLONE_NEWNET = 0x40000000
_CURRENT = "/proc/thread-self/ns/net"
# The one capability left lets `nobody` read a Python that is installed in a private home.
_AS_NOBODY = (
    "--reuid=65534",
    "--regid=65534",
    "--clear-groups",
    "--no-new-privs",
    "--inh-caps=-all,+dac_read_search",
    "--ambient-caps=-all,+dac_read_search",
)


def missing_tool() -> str | None:
    """Why no network can be built here, if none can."""
    if sys.platform != "linux":
        return "network namespaces need Linux"
    for tool, package in ("ip", "iproute2"), ("nft", "nftables"), ("setpriv", "util-linux"):
        if not shutil.which(tool):
            return f"{package} is not installed"
    try:
        Namespace().close()
    except PermissionError:
        return "network namespaces need root"
    return None


class Namespace:
    """One machine's network stack. An open file keeps it alive."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[Any]] = []
        with _coming_back():
            _libc("unshare", _CLONE_NEWNET)
            self._file = os.open(_CURRENT, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._file}"

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets, threads and processes that this thread makes meanwhile belong here for good."""
        with _coming_back():
            _libc("setns", self._file, _CLONE_NEWNET)
            yield

    def start(
        self, command: Sequence[str | Path], *, unprivileged: bool = False, **options: Any
    ) -> subprocess.Popen[Any]:
        """Like `Popen`. The process is killed on `close`, or when the calling thread ends."""
        launcher = ["setpriv", "--pdeathsig=KILL", *(_AS_NOBODY if unprivileged else ())]
        with self.entered():
            process = subprocess.Popen([*launcher, *command], **options)
        self._processes.append(process)
        return process

    def run(
        self, command: Sequence[str | Path], *, unprivileged: bool = False, stdin: str = ""
    ) -> str:
        """The output of a short command that must succeed."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = self.start(command, unprivileged=unprivileged, text=True, **pipes)
        output, errors = process.communicate(stdin, timeout=60)
        if process.returncode:
            raise RuntimeError(f"`{' '.join(map(str, command))}` failed: {errors or output}")
        return str(output)

    def ip(self, *commands: str) -> None:
        self.run(["ip", "-batch", "-"], stdin="".join(f"{line}\n" for line in commands))

    def sysctl(self, name: str, value: int) -> None:
        """Sets `net.NAME` for this namespace alone."""
        with self.entered():
            Path("/proc/sys/net", *name.split(".")).write_text(str(value))

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
        os.close(self._file)


@contextmanager
def _coming_back() -> Iterator[None]:
    with Path(_CURRENT).open("rb") as home:
        try:
            yield
        finally:
            if not os.path.samestat(os.fstat(home.fileno()), Path(_CURRENT).stat()):
                _libc("setns", home.fileno(), _CLONE_NEWNET)


def _libc(function: str, *arguments: int) -> None:
    # Python has os.unshare and os.setns only from 3.12.
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
