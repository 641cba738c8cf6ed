"""The manual's examples run.

A `console` block is run, and its output must hold the lines shown; `...` stands for anything. An
`sh` block needs a broker or a network, so its `sak` commands are parsed here, and those of the
guides are run by test_guides.py.
"""

import doctest
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline import Topology
from pipeline.cli.parser import parse
from tests.support import ROOT, batch_of

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(language):
    return [
        pytest.param(block, id=page.stem)
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```console" in page.read_text()], ids=lambda page: page.stem
)
def test_console(page, tmp_path):
    """A page's examples share a folder, as its reader's do."""
    block = "".join(re.findall(r"```console\n(.*?)```", page.read_text(), re.DOTALL))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for example in block.split("$ ")[1:]:
        command, *lines = example.splitlines()
        output = subprocess.check_output(
            command, shell=True, cwd=tmp_path, env=os.environ | {"PATH": path}, text=True
        )
        assert re.search(
            ".*".join(map(re.escape, "...".join(lines).split("..."))), output, re.DOTALL
        ), output


@pytest.mark.parametrize("block", blocks("sh"))
def test_shell(block):
    for command in re.findall(
        r"(?:^|\| )sak (?!--version)(.*?)(?= \| | > |$)", block, re.MULTILINE
    ):
        assert parse(shlex.split(command)).command == command.split()[0]
    for target in re.findall(r"^make (\w+)", block, re.MULTILINE):
        subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)


@pytest.mark.parametrize("block", blocks("toml"))
def test_toml(block, write):
    file = str(write(block, "sak.toml"))
    for command in re.findall(r"^\[(\w+)\]", block, re.MULTILINE):
        assert vars(parse([command, "--config", file])) != vars(parse([command])) | {"config": file}


@pytest.mark.parametrize("block", blocks("pycon"))
def test_python(block):
    example = doctest.DocTestParser().get_doctest(block, {}, "docs", None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("block", blocks("json"))
def test_json(block):
    for record in map(json.loads, block.splitlines()):
        assert Topology.from_dict(record).paths if "paths" in record else batch_of([record])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in file.read_text().lower()
