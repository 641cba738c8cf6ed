"""Imports point one way."""

import re
import subprocess
import sys

import pytest

from tests.project.support import imports
from tests.support import ROOT

SHARED = {"pipeline.arrays", "pipeline.errors", "pipeline.inbox", "pipeline.jit", "pipeline.tasks"}
MAY_IMPORT = {
    "pipeline/records": "",
    "pipeline/algebra": "",
    "pipeline/estimation": "algebra",
    "pipeline/timing": "algebra",
    "pipeline/detection": "algebra network records timing",
    "pipeline/incidents": "algebra detection network records timing",
    "pipeline/topology": "algebra estimation network records",
    "pipeline/network": "records",
    "pipeline/engine": "algebra detection estimation incidents network records timing topology",
    "pipeline/snapshot": "algebra detection engine estimation network records timing",
    "pipeline/kafka": "records",
    "pipeline/inspection": "records",
    "pipeline/views": "network.names network.traffic records",
    "pipeline/notify": "records views",
    "pipeline/history": "algebra engine network.traffic records timing views.groups",
    "pipeline/runtime": (
        "engine history inspection network.inventory records snapshot topology views"
    ),
    "pipeline/web": "records runtime.inlet runtime.status views",
    "pipeline/backends": "engine history inspection kafka notify records runtime snapshot views",
    "producers": "kafka network.inventory records topology.model",
}
PURE = [
    "algebra",
    "estimation",
    "timing",
    "detection",
    "incidents",
    "network",
    "engine",
    "snapshot",
]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_layer_imports_only_those_below(folder):
    below = [f"pipeline.{layer}" for layer in MAY_IMPORT[folder].split()]
    allowed = (*SHARED, *below, folder.replace("/", "."))
    allowed += ("producers.readers",) * (folder == "pipeline/backends")
    ours = {name for name in imports(folder) if name.startswith(("pipeline", "producers"))}
    assert ours
    assert {name for name in ours if not name.startswith(allowed)} == set()


@pytest.mark.parametrize("folder", [f"pipeline/{layer}" for layer in PURE])
def test_the_engine_knows_no_files_clocks_or_kafka(folder):
    used = {name.split(".")[0] for name in imports(folder)}
    assert not used & {"asyncio", "aiokafka", "time", "datetime", "pathlib", "os"}


def test_every_package_has_its_place():
    packages = {f"pipeline/{path.parent.name}" for path in ROOT.glob("pipeline/*/__init__.py")}
    assert packages - set(MAY_IMPORT) == {"pipeline/cli"}


@pytest.mark.parametrize(
    ("folder", "above"),
    [("io", ("tables", "probers")), ("tables", ("probers",)), ("probers", ("tables",))],
)
def test_the_readers_parts_stay_apart(folder, above):
    forbidden = tuple(f"producers.readers.{part}" for part in (*above, "logs"))
    assert [n for n in imports(f"producers/readers/{folder}") if n.startswith(forbidden)] == []


def test_help_imports_nothing_heavy():
    program = "import sys, pipeline.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "numba", "polars", "aiokafka", "rich"} & set(loaded)


def test_the_architecture_page_names_real_files():
    page = (ROOT / "docs/architecture.md").read_text()
    named = re.findall(r"`((?:pipeline|producers|tests|tools)/[\w/.]+)`", page)
    assert len(named) > 30
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_imports_have_the_form_that_the_kernel_cache_follows():
    for path in (ROOT / "pipeline").rglob("*.py"):
        assert not re.search(r"(?m)^(import pipeline|from \.)", path.read_text()), path


def test_a_readers_first_kernel_imports_nothing_of_scipy():
    """It runs in a thread while the engine is imported, and the two imports could deadlock."""
    program = (
        "import sys; from pipeline.records import decoder; before = set(sys.modules);"
        "decoder.warm_up(); print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert [name for name in loaded if name.startswith("scipy")] == []
