"""The product works once installed, away from the checkout."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from pipeline import __version__
from tests.receivers import get
from tests.support import ROOT, require
from tools.broker import free_port
from tools.harness import wait_for

pytestmark = pytest.mark.slow

LOG = "links,delay_ms\na|b,7\nb|c,8\na|c,5\n"
SVG_NAMESPACE = "http://www.w3.org/2000/svg"  # a name, which nothing fetches
CLEAN = {
    name: value for name, value in os.environ.items() if not name.startswith(("PY", "GIT_", "SAK_"))
}


def run(*command, cwd=None):
    ran = subprocess.run(command, cwd=cwd, env=CLEAN, capture_output=True, text=True, timeout=600)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture
def git_url(tmp_path):
    require(shutil.which("git"), "git is not installed")
    repository = tmp_path / "repository"
    run("git", "init", repository)
    git = ["git", f"--git-dir={repository}/.git", f"--work-tree={ROOT}"]
    run(*git, "add", "pipeline", "producers", "pyproject.toml", "README.md", cwd=ROOT)
    run(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Test")
    return f"git+{repository.as_uri()}"


def install(source, home):
    """Into a new environment that borrows the dependencies, so that nothing is downloaded."""
    venv.create(home, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    run(home / "bin/python", "-m", "pip", "install", *offline, "--no-compile", source, cwd=home)
    assert (site / f"sak_tomography-{__version__}.dist-info").exists()
    lend_compiled_kernels(site)
    return home / "bin/sak"


def lend_compiled_kernels(site):
    """numba takes them for a source file of the same size and date. The last test compiles."""
    for file in ROOT.glob("pipeline/**/__pycache__/*.nb[ic]"):
        copy = site / file.relative_to(ROOT)
        if copy.parent.parent.exists():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(file, copy)
    for file in site.glob("pipeline/**/*.py"):
        shutil.copystat(ROOT / file.relative_to(site), file)


def first_round_trip(sak, folder):
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = [sak, "probe", "far=127.0.0.2", "--interval", "100ms", "--port", str(port)]
    with subprocess.Popen(command, cwd=folder, env=CLEAN, stdout=subprocess.PIPE) as prober:
        try:
            return next(r for r in map(json.loads, prober.stdout) if "delay_ms" in r)
        finally:
            prober.kill()


def served_page(sak, folder):
    address = f"127.0.0.1:{free_port()}"
    command = [sak, "serve", "--data", "data", "--http", address]
    with subprocess.Popen(command, cwd=folder, env=CLEAN) as server:
        try:
            return wait_for(lambda: get(f"http://{address}/")[1], "the page", 180)
        finally:
            server.kill()


def assert_whole_and_self_contained(page):
    for file in ROOT.glob("pipeline/views/page/*"):
        assert file.suffix == ".html" or file.read_text("utf-8") in page, file.name
    assert "default-src 'none'" in page
    assert set(re.findall(r"https?://[^\s\"']+", page)) <= {SVG_NAMESPACE}


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_installed_commands_run(source, request, tmp_path, write):
    sak = install(request.getfixturevalue(source), tmp_path / "environment")
    assert "3 of 3 links determined" in run(sak, "replay", write(LOG), cwd=tmp_path)
    assert "FIRING" in run(sak, "demo", "--report", "report.html", cwd=tmp_path)
    assert_whole_and_self_contained((tmp_path / "report.html").read_text("utf-8"))
    assert_whole_and_self_contained(served_page(sak, tmp_path))
    if sys.platform == "linux":
        assert first_round_trip(sak, tmp_path)["target"] == "far"


def test_a_wheel_runs_where_it_cannot_write(wheel, tmp_path, write):
    site = tmp_path / "site"
    with zipfile.ZipFile(wheel) as files:
        files.extractall(site)
    # A file in the cache folder's place stops even root from writing there.
    (site / "pipeline/estimation/__pycache__").touch()
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "HOME": os.devnull,
        "XDG_CACHE_HOME": os.devnull,
    }
    command = [sys.executable, "-m", "pipeline", "replay", write(LOG)]
    ran = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "3 of 3 links determined" in ran.stdout, ran.stderr
    assert "compiling" in ran.stderr
