"""Compiled code on disk must not outlive the source that it came from."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

KERNEL = """
from pipeline.jit import kernel
from pipeline.part import scaled

@kernel
def answer():
    return scaled(2)
"""
PART = """
from pipeline import values
from pipeline.jit import inlined

@inlined
def scaled(x):
    return x * values.FACTOR + {}
"""


def test_an_edit_to_inlined_code_or_its_constants_rebuilds_the_kernel(tmp_path):
    package = tmp_path / "pipeline"
    package.mkdir()
    shutil.copy(ROOT / "pipeline/jit.py", package)
    (package / "__init__.py").touch()
    (package / "main.py").write_text(KERNEL)

    def answer_and_cache_hits(factor, term):
        (package / "values.py").write_text(f"FACTOR = {factor}")
        (package / "part.py").write_text(PART.format(term))
        program = "from pipeline.main import answer; print(answer(), len(answer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path).split()

    assert answer_and_cache_hits(3, 0) == [b"6", b"0"]
    assert answer_and_cache_hits(3, 0) == [b"6", b"1"]
    assert answer_and_cache_hits(3, 1) == [b"7", b"0"]
    assert answer_and_cache_hits(4, 1) == [b"9", b"0"]


def test_no_trouble_compiles_anything_after_the_warm_up():
    """Compiling holds the interpreter, and so the heartbeats."""
    program = """
import numba.core.dispatcher, sys
from pipeline.engine.engine import warm_up
from tests.detection.scenes import GRID, LOST, Log

def ready():
    modules = [module for name, module in sys.modules.items() if name.startswith("pipeline.")]
    values = [value for module in modules for value in vars(module).values()]
    kernels = {value for value in values if isinstance(value, numba.core.dispatcher.Dispatcher)}
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

warm_up()
before, log = ready(), Log.of(GRID, 1, 300, seed=0)
log = log.add(log.crossing("4-5") & log.during(100), 20).add((log.path == 0) & log.during(150), 20)
story = log.add(log.crossing("h8") & log.during(200) & log.chance(0.3), LOST).story()
print(len(story), *sorted(name for name, _ in ready() - before))
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT).split() == [b"3"]
