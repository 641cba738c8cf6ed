"""Imports point one way."""

import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

SHARED = {"pipeline.arrays", "pipeline.errors", "pipeline.jit", "pipeline.tasks"}
MAY_IMPORT = {
    "pipeline/records": set(),
    "pipeline/estimation": set(),
    "pipeline/kafka": {"pipeline.records"},
    "pipeline/views": {"pipeline.records"},
    "pipeline/engine": {"pipeline.records", "pipeline.estimation"},
    "pipeline/service": {"pipeline.records", "pipeline.engine", "pipeline.kafka", "pipeline.views"},
    "producers": {"pipeline.records", "pipeline.kafka"},
}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{name.name}" for name in node.names)
            elif isinstance(node, ast.Import):
                yield from (name.name for name in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_layer_imports_only_those_below(folder):
    allowed = (*SHARED, *MAY_IMPORT[folder], folder.replace("/", "."))
    ours = {name for name in imports(folder) if name.startswith(("pipeline", "producers"))}
    assert ours
    assert {name for name in ours if not name.startswith(allowed)} == set()


@pytest.mark.parametrize("folder", ["pipeline/estimation", "pipeline/engine"])
def test_the_engine_knows_no_files_clocks_or_kafka(folder):
    used = {name.split(".")[0] for name in imports(folder)}
    assert not used & {"asyncio", "aiokafka", "time", "datetime", "pathlib", "os"}


def test_help_imports_nothing_heavy():
    program = "import sys, pipeline.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "numba", "polars", "aiokafka", "rich"} & set(loaded)
